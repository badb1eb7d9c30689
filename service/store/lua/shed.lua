#!lua flags=allow-oom
-- Frees memory in a Redis that stays full, by trimming about half of the log. Returns how many entries it dropped.
-- Closing slots frees memory too, and heartbeats then succeed again; so this acts only after WAIT_MS without one.
local WAIT_MS = 5000
local now = now_ms()
local since = math.max(tonumber(meta('alive')), tonumber(meta('outage_to')) or 0, tonumber(meta('shed')) or 0)
if now - since < WAIT_MS then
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
