-- Guards on an agent, and where it came from. Null is off, and a seal leaves null columns out.

ALTER TABLE agents ADD COLUMN expires_at INTEGER;

ALTER TABLE agents ADD COLUMN allowed_ips TEXT;

ALTER TABLE agents ADD COLUMN max_entries_per_hour INTEGER;

ALTER TABLE agents ADD COLUMN locked INTEGER;

ALTER TABLE agents ADD COLUMN capabilities TEXT;

ALTER TABLE agents ADD COLUMN registration_key_id INTEGER;

ALTER TABLE agents ADD COLUMN minted_by INTEGER;
