-- The method and path of a brokered call that could change something, in an envelope. Other records leave it null.
alter table audit add column call text;
