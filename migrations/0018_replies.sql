-- Lets a caller repeat a change whose reply was lost.

-- A keyed hash of the id that the caller gave the change, if it gave one.
ALTER TABLE changes ADD COLUMN change_id TEXT;

CREATE INDEX changes_by_id ON changes (change_id) WHERE change_id IS NOT NULL;

-- A row with no envelope stands for a change that was given up, and keeps it from being made late.
CREATE TABLE replies (
  change_id TEXT PRIMARY KEY,
  agent_id INTEGER,
  entry_id INTEGER,
  expires_at INTEGER NOT NULL,
  envelope TEXT
) WITHOUT ROWID;
