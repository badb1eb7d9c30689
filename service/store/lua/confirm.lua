#!lua flags=allow-oom
-- Drops what a peer has confirmed, and returns the next entries, unless another replica is delivering them.
-- A replica that gets entries holds the lease. One that gets none, or asks for none, gives it up.
-- ARGV: peer, first sequence to keep, the most to read, the replica's token, the lease's length in ms.
local key, lease, token = K.outbox .. ARGV[1], K.delivering .. ARGV[1], ARGV[4]
redis.call('XTRIM', key, 'MINID', ARGV[2])
local holder = redis.call('GET', lease)
if holder and holder ~= token then
  return {}
end
local entries = ARGV[3] == '0' and {} or redis.call('XRANGE', key, '-', '+', 'COUNT', ARGV[3])
if #entries > 0 then
  redis.call('SET', lease, token, 'PX', ARGV[5])
elseif holder then
  redis.call('DEL', lease)
end
return entries
