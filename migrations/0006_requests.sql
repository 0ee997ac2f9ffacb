-- What agents ask for, and the leases that they are given.

CREATE TABLE requests (
  id INTEGER PRIMARY KEY,
  agent_id INTEGER NOT NULL,
  token_hash TEXT NOT NULL,
  status TEXT NOT NULL,
  created_at INTEGER NOT NULL,
  expires_at INTEGER NOT NULL,
  decided_by INTEGER,
  detail TEXT NOT NULL,
  seal TEXT NOT NULL DEFAULT '',
  result TEXT
);

CREATE INDEX requests_pending ON requests (agent_id, expires_at) WHERE status = 'pending';

-- A parked body, in pieces that each fit one reply from the database.
CREATE TABLE request_parts (
  request_id INTEGER NOT NULL,
  part INTEGER NOT NULL,
  envelope TEXT NOT NULL,
  PRIMARY KEY (request_id, part)
);

-- A lease has the id of its request, and a row for each of its entries.
CREATE TABLE leases (
  agent_id INTEGER NOT NULL,
  entry_id INTEGER NOT NULL,
  id INTEGER NOT NULL,
  expires_at INTEGER NOT NULL,
  seal TEXT NOT NULL DEFAULT '',
  PRIMARY KEY (agent_id, entry_id, id)
) WITHOUT ROWID;

CREATE TRIGGER agents_deleted AFTER DELETE ON agents BEGIN
  DELETE FROM leases WHERE agent_id = OLD.id;
END;
