#!lua flags=no-writes
-- Reads what store.lua would find, and writes nothing.
-- ARGV: event ids, each empty where the node will generate it.
-- Returns the number of open slots, then for each id 1 if it is taken, else 0.
local now = now_ms()
local found = {redis.call('HLEN', K.slots)}
for at, id in ipairs(ARGV) do
  local taken = id ~= '' and (
    (tonumber(redis.call('HGET', K.receipt .. id, 'until')) or 0) >= now
    or redis.call('HEXISTS', K.slots, '0:' .. id) == 1
    or redis.call('EXISTS', K.done .. '0:' .. id) == 1
  )
  found[at + 1] = taken and 1 or 0
end
return found
