#!lua
-- The heartbeat: records that feedback can be taken now, and any outage since the last heartbeat.
-- A full Redis refuses it, as it refuses feedback, so being full counts as an outage.
-- The last outage is in 'outage_from' and 'outage_to'. Earlier ones are listed in 'outages', newest first.
local MAX_OUTAGES = 100
local alive = tonumber(meta('alive'))
local now = now_ms()
if now - alive > OUTAGE_MS then
  local earlier = {}
  if meta('outage_from') and redis.call('EXISTS', K.pages_due) == 1 then
    earlier[1] = meta('outage_from') .. '-' .. meta('outage_to')
    for outage in string.gmatch(meta('outages') or '', '%S+') do
      earlier[#earlier + 1] = outage
    end
  end
  local listed = table.concat(earlier, ' ', 1, math.min(#earlier, MAX_OUTAGES - 1))
  redis.call('HSET', K.meta, 'outages', listed, 'outage_from', int(alive), 'outage_to', int(now))
end
redis.call('HSET', K.meta, 'alive', int(now))
