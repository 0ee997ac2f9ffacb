-- A summary of each block of 256 audit records, with which a filter skips the blocks that cannot match. An index would
-- write a row for every record; this writes one for 256. The records after the last block have no summary yet.

CREATE TABLE audit_blocks (
  first_id INTEGER PRIMARY KEY,
  last_id INTEGER NOT NULL,
  latest_at INTEGER NOT NULL,
  kinds TEXT NOT NULL, -- each distinct action:outcome, with a comma on both sides
  agent_kinds TEXT NOT NULL -- the same for action:outcome:agent_id, which can be much longer
);

INSERT INTO audit_blocks
  SELECT min(id), max(id), max(at),
    ',' || group_concat(DISTINCT action || ':' || outcome) || ',',
    ',' || group_concat(DISTINCT action || ':' || outcome || ':' || ifnull(agent_id, '')) || ','
  FROM audit GROUP BY (id - 1) / 256;

CREATE TRIGGER audit_block_filled AFTER INSERT ON audit WHEN NEW.id % 256 = 0 BEGIN
  INSERT INTO audit_blocks
    SELECT min(id), max(id), max(at),
      ',' || group_concat(DISTINCT action || ':' || outcome) || ',',
      ',' || group_concat(DISTINCT action || ':' || outcome || ':' || ifnull(agent_id, '')) || ','
    FROM audit WHERE id > ifnull((SELECT last_id FROM audit_blocks ORDER BY first_id DESC LIMIT 1), 0)
    GROUP BY NULL; -- one group, or none if no record follows the last block
END;
