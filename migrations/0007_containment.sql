-- Who has seen what, since when an entry has had each scope, and webhooks.

-- Derived from the audit log, and kept after its access records have gone.
CREATE TABLE exposures (
  agent_id INTEGER NOT NULL,
  entry_id INTEGER NOT NULL,
  version INTEGER NOT NULL,
  how TEXT NOT NULL,
  fields TEXT NOT NULL,
  last_at INTEGER NOT NULL,
  PRIMARY KEY (agent_id, entry_id, version, how, fields)
) WITHOUT ROWID;

CREATE INDEX exposures_by_entry ON exposures (entry_id);

INSERT INTO exposures SELECT agent_id, entry_id, entry_version, how, fields, max(at) FROM audit
  WHERE how IS NOT NULL AND agent_id IS NOT NULL GROUP BY 1, 2, 3, 4, 5;

CREATE TRIGGER audit_inserted AFTER INSERT ON audit WHEN NEW.how IS NOT NULL BEGIN
  INSERT OR REPLACE INTO exposures VALUES (NEW.agent_id, NEW.entry_id, NEW.entry_version, NEW.how, NEW.fields, NEW.at);
END;

CREATE INDEX audit_access ON audit (at) WHERE change_seq IS NULL;

CREATE TABLE grants (
  entry_id INTEGER NOT NULL,
  scope TEXT NOT NULL,
  since INTEGER NOT NULL,
  PRIMARY KEY (entry_id, scope)
) WITHOUT ROWID;

INSERT INTO grants SELECT s.entry_id, s.scope, e.updated_at FROM entry_scopes s JOIN entries e ON e.id = s.entry_id;

CREATE TRIGGER entry_scopes_granted AFTER INSERT ON entry_scopes BEGIN
  INSERT INTO grants SELECT id, NEW.scope, updated_at FROM entries WHERE id = NEW.entry_id
    AND NOT EXISTS (SELECT 1 FROM grants WHERE entry_id = NEW.entry_id AND scope = NEW.scope);
END;

CREATE TRIGGER entry_scopes_dropped AFTER DELETE ON entry_scopes BEGIN
  DELETE FROM grants WHERE entry_id = OLD.entry_id AND scope = OLD.scope
    AND NOT EXISTS (SELECT 1 FROM entries WHERE id = OLD.entry_id AND instr(scopes, OLD.scope));
END;

CREATE TABLE webhooks (
  id INTEGER PRIMARY KEY,
  settings TEXT NOT NULL,
  created_at INTEGER NOT NULL
);

CREATE TABLE deliveries (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  webhook_id INTEGER NOT NULL,
  event TEXT NOT NULL,
  status TEXT NOT NULL,
  attempts INTEGER NOT NULL,
  next_at INTEGER,
  last_result TEXT,
  created_at INTEGER NOT NULL,
  message TEXT NOT NULL
);

CREATE INDEX deliveries_by_webhook ON deliveries (webhook_id);

CREATE INDEX deliveries_due ON deliveries (next_at) WHERE next_at IS NOT NULL;

CREATE INDEX deliveries_settled ON deliveries (created_at) WHERE next_at IS NULL;

CREATE TRIGGER webhooks_deleted AFTER DELETE ON webhooks BEGIN
  DELETE FROM deliveries WHERE webhook_id = OLD.id;
END;
