#!lua flags=allow-oom
-- Returns 1 if the record KEYS[1] still has the header ARGV[1]. It then writes that header again, which changes nothing,
-- so that WAIT covers the write that made it.
if redis.call('GETRANGE', KEYS[1], 0, #ARGV[1] - 1) ~= ARGV[1] then
  return 0
end
redis.call('SETRANGE', KEYS[1], 0, ARGV[1])
return 1
