-- While the root key is being replaced, the vault key is wrapped under both.

ALTER TABLE vault ADD COLUMN second_wrapped_key TEXT;
