-- Pairings that are waiting for a tap, or for their token to be collected.

-- `network` stands for the address that began it. `answered` is 1 once the envelope holds the result.
CREATE TABLE pairings (
  code_hash TEXT PRIMARY KEY,
  key_hash TEXT NOT NULL,
  network INTEGER NOT NULL,
  expires_at INTEGER NOT NULL,
  answered INTEGER NOT NULL,
  envelope TEXT NOT NULL
);
