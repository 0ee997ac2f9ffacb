-- The short-lived credentials that the vault has minted from an entry's key.

-- `agent_id` is 0 for a credential that all agents share.
CREATE TABLE minted (
  entry_id INTEGER NOT NULL,
  agent_id INTEGER NOT NULL,
  expires_at INTEGER NOT NULL,
  envelope TEXT NOT NULL,
  PRIMARY KEY (entry_id, agent_id)
) WITHOUT ROWID;
