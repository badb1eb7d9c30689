#!lua flags=allow-oom
-- For a Redis that is full and stays so: gives up about half of the log, now and then. Returns how many entries.
-- Closing slots frees memory too, and lets heartbeats through; so this waits until there has been none for a while.
local PATIENCE_MS = 5000
local now = now_ms()
local since = math.max(tonumber(meta('alive')), tonumber(meta('outage_to')) or 0, tonumber(meta('shed')) or 0)
if now - since < PATIENCE_MS then
  return 0
end
redis.call('HSET', K.meta, 'shed', int(now))
local length = redis.call('XLEN', K.log)
local dropped = trim(math.floor(length / 2))
if dropped == 0 then
  -- Redis trims whole blocks, and the first may hold most of the entries, though few of the bytes.
  dropped = trim(length - 1)
end
if dropped == 0 and length > 1 then
  request_checkpoints(meta('last'))
end
return dropped
