-- How the daily backup is getting on. Instances take turns at it through this one row, which no backup holds.

CREATE TABLE backup_state (
  id INTEGER PRIMARY KEY CHECK (id = 1),
  attempt TEXT,
  running INTEGER NOT NULL DEFAULT 0,
  failures INTEGER NOT NULL DEFAULT 0,
  failed_at INTEGER,
  failure TEXT,
  reported_at INTEGER,
  good_at INTEGER,
  downloaded_at INTEGER
);
