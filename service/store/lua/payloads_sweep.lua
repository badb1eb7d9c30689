#!lua flags=allow-oom
-- Deletes one batch of payloads that were retired before both checkpoints. Returns 1 if it did.
local batch = redis.call('ZRANGE', K.retired_payloads, 0, 0)[1]
if not batch or not is_covered(string.match(batch, '%S+')) then
  return 0
end
for key in string.gmatch(batch, ' (%d+)') do
  redis.call('HDEL', K.item_payloads, key)
end
redis.call('ZREM', K.retired_payloads, batch)
return 1
