-- Requests for a tap on one brokered call.

-- `call_key` is a keyed hash of what the request covers. It is null for other kinds, and once a grant has been spent.
ALTER TABLE requests ADD COLUMN call_key TEXT;

CREATE INDEX requests_by_call ON requests (call_key, expires_at) WHERE call_key IS NOT NULL;
