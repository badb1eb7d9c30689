#!lua flags=allow-oom
-- Returns the node's secret key. ARGV: the key to store if the node has none.
local key = meta('node_key')
if not key then
  redis.call('HSET', K.meta, 'node_key', ARGV[1])
end
return key or ARGV[1]
