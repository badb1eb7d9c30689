#!lua
-- Appends a change of the catalogue to the log, stores its payloads, and returns its id.
-- ARGV: entry, and optionally: a log position or '', 1 if the entry takes effect at once, then each key and payload.
-- Returns nothing, and writes nothing, if the catalogue has changed past that position.
local last = meta('last')
if (ARGV[2] or '') ~= '' and before(ARGV[2], meta('edited') or '0-0') then
  return false
end
for at = 4, #ARGV, 2 do
  redis.call('HSET', K.item_payloads, ARGV[at], ARGV[at + 1])
end
local id = append(last, ARGV[1])
redis.call('HSET', K.meta, 'last', id)
if ARGV[3] == '1' then
  redis.call('HSET', K.meta, 'edited', id)
end
return id
