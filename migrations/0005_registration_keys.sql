-- Keys with which an agent registers itself.

CREATE TABLE registration_keys (
  id INTEGER PRIMARY KEY,
  key_hash TEXT NOT NULL UNIQUE,
  prefix TEXT NOT NULL,
  name TEXT NOT NULL,
  scopes TEXT NOT NULL,
  reusable INTEGER NOT NULL,
  agent_ttl_seconds INTEGER,
  minted_by INTEGER NOT NULL,
  created_at INTEGER NOT NULL,
  expires_at INTEGER NOT NULL,
  revoked_at INTEGER,
  uses INTEGER NOT NULL,
  last_used_at INTEGER,
  seal TEXT NOT NULL DEFAULT ''
);

CREATE TRIGGER registration_keys_inserted AFTER INSERT ON registration_keys BEGIN
  INSERT INTO named_scopes (scope)
    SELECT DISTINCT value FROM json_each('[' || replace(json_quote(NEW.scopes), ',', '","') || ']')
    WHERE value <> '' AND value NOT IN named_scopes;
END;
