#!lua flags=allow-oom
-- Takes a damaged checkpoint out of use. The last two damaged ones are kept for inspection. ARGV: its head.
if redis.call('LREM', K.checkpoints, 1, ARGV[1]) == 1 and redis.call('LPUSH', K.damaged, ARGV[1]) > 2 then
  local readable, oldest = pcall(cjson.decode, redis.call('RPOP', K.damaged))
  if readable and type(oldest) == 'table' and type(oldest.token) == 'string' then
    redis.call('UNLINK', K.checkpoint .. oldest.token)
  end
end
