#!lua flags=allow-oom
-- Appends what a config file says to the log, and returns its id. ARGV: entry.
-- A full Redis takes it too: only a process that has started can make room there.
local id = append(meta('last'), ARGV[1])
redis.call('HSET', K.meta, 'last', id, 'configured', id)
return id
