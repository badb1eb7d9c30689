#!lua flags=no-writes
-- Returns the fields of `Head` in log.py. ARGV: the reader's log position, from which the lag is measured.
local head = redis.call('HMGET', K.meta, 'format', 'origin', 'born', 'last', 'to_cover')
local unread = redis.call('XRANGE', K.log, '(' .. ARGV[1], '+', 'COUNT', 1)[1]
local lag_ms = unread and now_ms() - tonumber(string.match(unread[1], '%d+')) or 0
local overdue = redis.call('ZRANGE', K.pages_due, 0, 0, 'WITHSCORES')[2]
lag_ms = math.max(lag_ms, overdue and now_ms() - tonumber(overdue) or 0)
local unsent = {}
for _, peer in ipairs(redis.call('SMEMBERS', K.outboxes)) do
  unsent[#unsent + 1] = {peer, redis.call('XLEN', K.outbox .. peer)}
end
local pending = {}
for _, name in ipairs(redis.call('SMEMBERS', K.statements)) do
  local peer = string.match(name, '^(.*):payable$')
  local delivered = peer and (redis.call('HGET', K.marks, 'delivered:' .. peer) or '0')
  local first = peer and redis.call('XRANGE', K.lines .. name, '(' .. delivered .. '-0', '+', 'COUNT', 1)[1]
  if first then
    local newest = redis.call('XREVRANGE', K.lines .. name, '+', '-', 'COUNT', 1)[1]
    pending[#pending + 1] = {peer, newest[2][2] - first[2][2] + 1}
  end
end
local all_damaged = redis.call('EXISTS', K.damaged) * (1 - redis.call('EXISTS', K.checkpoints))
return {head[1], head[2], head[3], head[4], lag_ms, open_slots(), unsent, all_damaged, head[5], pending}
