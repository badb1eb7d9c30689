#!lua flags=no-writes
-- Reads buckets of the history. ARGV: their length in seconds, then the start of each.
local buckets = {}
for at = 2, #ARGV do
  buckets[at - 1] = redis.call('HGETALL', K.history .. ARGV[1] .. ':' .. ARGV[at])
end
return buckets
