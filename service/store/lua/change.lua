#!lua
-- Appends a change of the live catalogue to the log, and returns its id. ARGV: entry.
local id = append(meta('last'), ARGV[1])
redis.call('HSET', K.meta, 'last', id)
return id
