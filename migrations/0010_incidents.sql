-- A smaller search index that holds no part of a URL's secrets, one exposure row for each version, and versions of agents.

-- The old index is dropped whole. SQL cannot compute the new one, so the vault rebuilds it from this entry id onwards.
ALTER TABLE vault ADD COLUMN reindex_after INTEGER;

UPDATE vault SET reindex_after = 0 WHERE EXISTS (SELECT 1 FROM entries);

DROP TRIGGER entries_deleted;

DROP TABLE entry_terms;

-- `terms` has all of an entry's terms between commas. `indexed_terms` is a JSON array of those that go in entry_terms.
CREATE TABLE entry_search (
  entry_id INTEGER PRIMARY KEY,
  terms TEXT NOT NULL,
  indexed_terms TEXT NOT NULL
);

CREATE TABLE entry_terms (
  term INTEGER NOT NULL,
  entry_id INTEGER NOT NULL,
  PRIMARY KEY (term, entry_id)
) WITHOUT ROWID;

CREATE TRIGGER entry_search_inserted AFTER INSERT ON entry_search BEGIN
  INSERT OR IGNORE INTO entry_terms SELECT value, NEW.entry_id FROM json_each(NEW.indexed_terms);
END;

CREATE TRIGGER entry_search_deleted AFTER DELETE ON entry_search BEGIN
  DELETE FROM entry_terms WHERE entry_id = OLD.entry_id AND term IN (SELECT value FROM json_each(OLD.indexed_terms));
END;

CREATE TRIGGER entries_deleted AFTER DELETE ON entries BEGIN
  DELETE FROM entry_scopes WHERE entry_id = OLD.id;
  DELETE FROM entry_search WHERE entry_id = OLD.id;
  DELETE FROM entry_versions WHERE entry_id = OLD.id;
END;

DROP TRIGGER audit_inserted;

ALTER TABLE exposures RENAME TO exposures_by_read;

-- `fields` is a set, joined by commas. Its members are positions, `*` for all fields, `readable` and `changed`.
CREATE TABLE exposures (
  agent_id INTEGER NOT NULL,
  entry_id INTEGER NOT NULL,
  version INTEGER NOT NULL,
  how TEXT NOT NULL,
  fields TEXT NOT NULL,
  last_at INTEGER NOT NULL,
  PRIMARY KEY (agent_id, entry_id, version, how)
) WITHOUT ROWID;

-- Whoever edited an entry knows the fields that the edit changed. That was not always recorded.
INSERT OR IGNORE INTO exposures_by_read
  SELECT v.agent_id, v.entry_id, v.version, 'seen', 'changed', v.created_at FROM entry_versions v
  WHERE v.version > 1 AND EXISTS (
    SELECT 1 FROM audit a
    WHERE a.entry_id = v.entry_id AND a.agent_id = v.agent_id AND a.at = v.created_at
      AND a.entry_version = v.version AND a.action = 'entry.update');

INSERT INTO exposures
  SELECT x.agent_id, x.entry_id, x.version, x.how, group_concat(DISTINCT iif(f.value = '', 'readable', f.value)), max(x.last_at)
  FROM exposures_by_read x, json_each('[' || replace(json_quote(x.fields), ',', '","') || ']') f
  GROUP BY 1, 2, 3, 4;

DROP TABLE exposures_by_read;

CREATE INDEX exposures_by_entry ON exposures (entry_id);

CREATE TRIGGER audit_inserted AFTER INSERT ON audit WHEN NEW.how IS NOT NULL BEGIN
  INSERT INTO exposures
    VALUES (NEW.agent_id, NEW.entry_id, NEW.entry_version, NEW.how, iif(NEW.fields = '', 'readable', NEW.fields), NEW.at)
    ON CONFLICT (agent_id, entry_id, version, how) DO UPDATE SET
      last_at = max(last_at, excluded.last_at),
      fields = (
        SELECT group_concat(DISTINCT value)
        FROM json_each('["' || replace(fields || ',' || excluded.fields, ',', '","') || '"]'));
END;

-- Null stands for version 1, so that the seals of existing rows hold.
ALTER TABLE agents ADD COLUMN version INTEGER;

CREATE INDEX former_agents_by_scope ON former_agents (printf('%04x', id));

-- The hardware key whose session made the request, if a session did.
ALTER TABLE requests ADD COLUMN session_key TEXT;

-- Set once the token or session that made the request has been revoked.
ALTER TABLE requests ADD COLUMN revoked INTEGER;

-- The ids of the admins that have been shown a parked body's values, as a JSON array.
ALTER TABLE requests ADD COLUMN viewers TEXT;
