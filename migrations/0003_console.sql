-- Console sessions, the wrapped L3 key, recovery, and the count of failed codes.

CREATE TABLE sessions (
  token_hash TEXT PRIMARY KEY,
  agent_id INTEGER NOT NULL,
  key_id TEXT NOT NULL,
  created_at INTEGER NOT NULL,
  expires_at INTEGER NOT NULL,
  seal TEXT NOT NULL DEFAULT ''
) WITHOUT ROWID;

-- The L3 key, once for each hardware key that opens it.
CREATE TABLE l3_wraps (
  key_id TEXT PRIMARY KEY,
  wrap TEXT NOT NULL
) WITHOUT ROWID;

CREATE TRIGGER webauthn_credentials_deleted AFTER DELETE ON webauthn_credentials BEGIN
  DELETE FROM sessions WHERE key_id = OLD.id;
  DELETE FROM l3_wraps WHERE key_id = OLD.id;
END;

CREATE TABLE recovery (
  id INTEGER PRIMARY KEY CHECK (id = 1),
  verifier TEXT NOT NULL,
  l3_key_id TEXT NOT NULL,
  l3_wrap TEXT NOT NULL,
  set_by INTEGER NOT NULL,
  created_at INTEGER NOT NULL,
  seal TEXT NOT NULL DEFAULT ''
);

CREATE TABLE throttles (
  slot INTEGER PRIMARY KEY,
  window_start INTEGER NOT NULL,
  failures INTEGER NOT NULL
);

-- The L3 key, wrapped under a secret that only the invite's link holds.
ALTER TABLE invites ADD COLUMN l3_wrap TEXT;
