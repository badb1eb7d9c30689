#!lua flags=allow-oom
-- Reads, for a backup, all the data that changes in place, but for what is kept: there it starts an undo hash.
-- ARGV: the backup's token, how many seconds its undo hash lasts, then the ledger's pages (days or 'total') to include.
meta('origin')
local pages, statements = {}, {}
for at = 3, #ARGV do
  pages[at - 2] = redis.call('HGETALL', K.ledger .. ARGV[at])
end
for _, name in ipairs(redis.call('SMEMBERS', K.statements)) do
  local newest = redis.call('XREVRANGE', K.lines .. name, '+', '-', 'COUNT', 1)[1]
  if newest then
    statements[#statements + 1] = {name, newest[1]}
  end
end
local keeps_any = redis.call('EXISTS', K.kept)
if keeps_any == 1 then
  redis.call('HSET', K.kept_undo .. ARGV[1], '', '')
  redis.call('EXPIRE', K.kept_undo .. ARGV[1], ARGV[2])
  redis.call('SADD', K.backups, ARGV[1])
end
local first = redis.call('XRANGE', K.log, '-', '+', 'COUNT', 1)[1]
return {
  now_ms(), redis.call('HGETALL', K.meta), redis.call('HGETALL', K.marks), redis.call('LRANGE', K.checkpoints, 0, -1),
  first and first[1] or false, redis.call('SMEMBERS', K.outboxes), redis.call('SMEMBERS', K.days), pages, statements,
  keeps_any,
}
