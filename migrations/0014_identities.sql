-- Identity rules, each of which lets the jobs of an OIDC issuer act as an agent.

CREATE TABLE identities (
  id INTEGER PRIMARY KEY,
  agent_id INTEGER NOT NULL,
  rule TEXT NOT NULL
);
