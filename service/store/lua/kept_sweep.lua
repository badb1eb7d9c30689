#!lua flags=allow-oom
-- Drops kept records whose time has come, and returns how many. ARGV: the most to drop.
local fields = redis.call('ZRANGE', K.kept_until, '-inf', '(' .. int(now_ms()), 'BYSCORE', 'LIMIT', 0, ARGV[1])
if #fields > 0 then
  redis.call('HDEL', K.kept, unpack(fields))
  redis.call('ZREMRANGEBYRANK', K.kept_until, 0, #fields - 1)
end
return #fields
