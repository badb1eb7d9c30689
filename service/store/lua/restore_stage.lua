#!lua
-- Adds to a staged key, which expires unless it is swapped in.
-- ARGV: the set of staged keys, the key, a command, then for each call the number of its arguments and those.
-- Returns by how much the key grew: a scan may have put a field in the backup twice.
local KEEP_S = 6 * 3600
local at, added = 4, 0
while at <= #ARGV do
  local reply = redis.call(ARGV[3], ARGV[2], unpack(ARGV, at + 1, at + ARGV[at]))
  added = added + ((ARGV[3] == 'HSET' or ARGV[3] == 'ZADD') and reply or 1)
  at = at + 1 + ARGV[at]
end
redis.call('SADD', ARGV[1], ARGV[2])
redis.call('EXPIRE', ARGV[2], KEEP_S)
redis.call('EXPIRE', ARGV[1], KEEP_S)
return added
