-- Scoped access. SQL cannot encrypt, so the plain tables are only set aside here:
-- the step that creates the vault key adopts their rows and drops them.

ALTER TABLE entries RENAME TO unscoped_entries;

ALTER TABLE tokens RENAME TO unscoped_tokens;

CREATE TABLE vault (
  id INTEGER PRIMARY KEY CHECK (id = 1),
  vault_id TEXT NOT NULL,
  wrapped_key TEXT NOT NULL
);

CREATE TABLE vault_state (
  id INTEGER PRIMARY KEY CHECK (id = 1),
  setup_done INTEGER NOT NULL,
  next_agent_id INTEGER NOT NULL,
  next_entry_id INTEGER NOT NULL,
  head INTEGER NOT NULL,
  head_hash TEXT NOT NULL,
  seal TEXT NOT NULL DEFAULT ''
);

CREATE TABLE changes (
  seq INTEGER PRIMARY KEY,
  record TEXT NOT NULL,
  hash TEXT NOT NULL
);

CREATE TABLE agents (
  id INTEGER PRIMARY KEY,
  token_hash TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  scopes TEXT NOT NULL DEFAULT '',
  all_access INTEGER NOT NULL DEFAULT 0,
  admin INTEGER NOT NULL DEFAULT 0,
  created_at INTEGER NOT NULL,
  seal TEXT NOT NULL DEFAULT ''
);

CREATE INDEX agents_by_scope ON agents (printf('%04x', id));

CREATE INDEX agents_admins ON agents (id) WHERE admin = 1;

CREATE TABLE former_agents (
  id INTEGER PRIMARY KEY,
  name TEXT NOT NULL,
  deleted_at INTEGER NOT NULL
);

CREATE TABLE scope_groups (
  scope TEXT PRIMARY KEY,
  name TEXT NOT NULL,
  created_at INTEGER NOT NULL
) WITHOUT ROWID;

CREATE TABLE entries (
  id INTEGER PRIMARY KEY,
  scopes TEXT NOT NULL DEFAULT '',
  stamp TEXT NOT NULL,
  name_key TEXT NOT NULL,
  version INTEGER NOT NULL,
  content_version INTEGER NOT NULL,
  created_at INTEGER NOT NULL,
  updated_at INTEGER NOT NULL,
  deleted_at INTEGER,
  seal TEXT NOT NULL DEFAULT ''
);

CREATE INDEX entries_by_name ON entries (name_key);

CREATE INDEX entries_in_trash ON entries (id) WHERE deleted_at IS NOT NULL;

-- The large columns come last, so that reading the small ones touches no overflow page.
CREATE TABLE entry_versions (
  entry_id INTEGER NOT NULL,
  version INTEGER NOT NULL,
  agent_id INTEGER,
  created_at INTEGER NOT NULL,
  outline_size INTEGER NOT NULL,
  content_size INTEGER NOT NULL,
  outline TEXT NOT NULL,
  content TEXT NOT NULL,
  PRIMARY KEY (entry_id, version)
);

CREATE TABLE entry_terms (
  term INTEGER NOT NULL,
  entry_id INTEGER NOT NULL,
  PRIMARY KEY (term, entry_id)
) WITHOUT ROWID;

CREATE INDEX entry_terms_by_entry ON entry_terms (entry_id);

-- Derived from entries.scopes by the triggers below.
CREATE TABLE entry_scopes (
  scope TEXT NOT NULL,
  entry_id INTEGER NOT NULL,
  PRIMARY KEY (scope, entry_id)
) WITHOUT ROWID;

CREATE INDEX entry_scopes_by_entry ON entry_scopes (entry_id);

-- Every scope that a list has ever named. The id counter skips them.
CREATE TABLE named_scopes (
  scope TEXT PRIMARY KEY
) WITHOUT ROWID;

CREATE TRIGGER entries_inserted AFTER INSERT ON entries BEGIN
  INSERT INTO entry_scopes (scope, entry_id)
    SELECT DISTINCT value, NEW.id FROM json_each('[' || replace(json_quote(NEW.scopes), ',', '","') || ']')
    WHERE value <> '';
END;

CREATE TRIGGER entries_rescoped AFTER UPDATE OF scopes ON entries WHEN NEW.scopes <> OLD.scopes BEGIN
  DELETE FROM entry_scopes WHERE entry_id = OLD.id;
  INSERT INTO entry_scopes (scope, entry_id)
    SELECT DISTINCT value, NEW.id FROM json_each('[' || replace(json_quote(NEW.scopes), ',', '","') || ']')
    WHERE value <> '';
END;

CREATE TRIGGER entries_deleted AFTER DELETE ON entries BEGIN
  DELETE FROM entry_scopes WHERE entry_id = OLD.id;
  DELETE FROM entry_terms WHERE entry_id = OLD.id;
  DELETE FROM entry_versions WHERE entry_id = OLD.id;
END;

CREATE TRIGGER entry_scopes_inserted AFTER INSERT ON entry_scopes BEGIN
  INSERT INTO named_scopes (scope) SELECT NEW.scope WHERE NEW.scope NOT IN named_scopes;
END;

CREATE TRIGGER agents_inserted AFTER INSERT ON agents BEGIN
  INSERT INTO named_scopes (scope)
    SELECT DISTINCT value FROM json_each('[' || replace(json_quote(NEW.scopes), ',', '","') || ']')
    WHERE value <> '' AND value NOT IN named_scopes;
END;

CREATE TRIGGER agents_rescoped AFTER UPDATE OF scopes ON agents BEGIN
  INSERT INTO named_scopes (scope)
    SELECT DISTINCT value FROM json_each('[' || replace(json_quote(NEW.scopes), ',', '","') || ']')
    WHERE value <> '' AND value NOT IN named_scopes;
END;

CREATE TABLE webauthn_credentials (
  id TEXT PRIMARY KEY,
  public_key TEXT NOT NULL,
  sign_count INTEGER NOT NULL DEFAULT 0,
  created_at INTEGER NOT NULL,
  agent_id INTEGER NOT NULL DEFAULT 0,
  name TEXT NOT NULL DEFAULT '',
  transports TEXT NOT NULL DEFAULT '',
  last_used_at INTEGER,
  seal TEXT NOT NULL DEFAULT ''
);

CREATE TABLE webauthn_challenges (
  challenge_id TEXT PRIMARY KEY,
  challenge TEXT NOT NULL,
  created_at INTEGER NOT NULL,
  expires_at INTEGER NOT NULL,
  purpose TEXT NOT NULL DEFAULT '',
  holder TEXT NOT NULL DEFAULT '',
  nonce TEXT,
  seal TEXT NOT NULL DEFAULT ''
);

CREATE INDEX webauthn_challenges_by_expiry ON webauthn_challenges (expires_at);

CREATE TABLE invites (
  code_hash TEXT PRIMARY KEY,
  agent_id INTEGER NOT NULL,
  invited_by INTEGER NOT NULL,
  signed_with TEXT NOT NULL,
  expires_at INTEGER NOT NULL,
  seal TEXT NOT NULL DEFAULT ''
);

CREATE TABLE audit (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  at INTEGER NOT NULL,
  agent_id INTEGER,
  action TEXT NOT NULL,
  outcome TEXT NOT NULL,
  ip TEXT,
  entry_id INTEGER,
  entry_version INTEGER,
  how TEXT,
  fields TEXT,
  target TEXT,
  reason TEXT,
  change_seq INTEGER
);

CREATE INDEX audit_by_entry ON audit (entry_id, agent_id, at) WHERE entry_id IS NOT NULL;

CREATE INDEX audit_by_agent ON audit (agent_id);

CREATE INDEX audit_refusals ON audit (agent_id, at) WHERE outcome = 'denied';
