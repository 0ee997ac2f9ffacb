-- When a message was last sent to the webhook, a test included, and the receiver's status code or the reason for none.
ALTER TABLE webhooks ADD COLUMN last_at INTEGER;

ALTER TABLE webhooks ADD COLUMN last_result TEXT;

UPDATE webhooks SET (last_at, last_result) = (
  SELECT d.created_at, d.last_result FROM deliveries d
  WHERE d.webhook_id = webhooks.id AND d.last_result IS NOT NULL
  ORDER BY d.id DESC LIMIT 1);
