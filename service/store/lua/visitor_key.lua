#!lua flags=allow-oom
-- Returns the key of visitors' digests. ARGV: the key to store if the node has none.
local key = meta('visitor_key')
if not key then
  redis.call('HSET', K.meta, 'visitor_key', ARGV[1])
end
return key or ARGV[1]
