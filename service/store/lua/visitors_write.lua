#!lua
-- Outside a Cluster: replaces visitors' records as visitor_swap.lua does, and logs what each change teaches.
-- ARGV, for each visitor: their digest, the header that was read, the new record, how long to keep it in ms, and the
-- log entry (may be empty).
-- Returns for each 1, or 0 if another write came first.
local last, results = meta('last'), {}
for at = 1, #ARGV, 5 do
  local key, header, entry = K.visitor .. ARGV[at], ARGV[at + 1], ARGV[at + 4]
  local is_unchanged = redis.call('GETRANGE', key, '0', int(#header - 1)) == header
  if is_unchanged then
    redis.call('SET', key, ARGV[at + 2], 'PX', ARGV[at + 3])
    last = entry == '' and last or append(last, entry)
  end
  results[#results + 1] = is_unchanged and 1 or 0
end
redis.call('HSET', K.meta, 'last', last)
return results
