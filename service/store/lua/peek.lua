#!lua flags=no-writes
-- Reads what store.lua would find, and writes nothing.
-- ARGV: event ids, each empty where the node will generate it.
-- Returns the number of open slots, then for each id 1 if it is taken, else 0.
local now = now_ms()
local found = {open_slots()}
for at, id in ipairs(ARGV) do
  local taken = id ~= '' and ((tonumber(redis.call('HGET', K.receipt .. id, 'until')) or 0) >= now or is_id_in_use(id))
  found[at + 1] = taken and 1 or 0
end
return found
