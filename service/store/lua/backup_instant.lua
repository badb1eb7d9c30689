#!lua flags=no-writes
-- Reads, for a backup, all the data that changes in place. ARGV: the ledger's pages (days or 'total') to include.
meta('origin')
local pages = {}
for at, name in ipairs(ARGV) do
  pages[at] = redis.call('HGETALL', K.ledger .. name)
end
local first = redis.call('XRANGE', K.log, '-', '+', 'COUNT', 1)[1]
return {
  now_ms(), redis.call('HGETALL', K.meta), redis.call('HGETALL', K.marks), redis.call('LRANGE', K.checkpoints, 0, -1),
  first and first[1] or false, redis.call('SMEMBERS', K.outboxes), redis.call('SMEMBERS', K.days), pages,
}
