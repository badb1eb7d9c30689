#!lua flags=allow-oom
-- Replaces the node's keys with staged ones, and drops its open events.
-- ARGV: the set of staged keys, their prefix, the origin, last entry and heartbeat that the caller saw, then for each
-- key: its name, the command that gives its length, and that length. Returns the result and the slots dropped.
local prefix, first_key = ARGV[2], 6
local old = redis.call('HMGET', K.meta, 'origin', 'last', 'alive', 'sequence')
for at = 1, 3 do
  if (old[at] or '') ~= ARGV[2 + at] then
    return {'running', 0}
  end
end
for at = first_key, #ARGV, 3 do
  if redis.call(ARGV[at + 1], prefix .. ARGV[at]) ~= tonumber(ARGV[at + 2]) then
    return {'incomplete', 0}
  end
end

local to_delete = {
  K.meta, K.slots, K.reports, K.due, K.closing, K.log, K.checkpoints, K.checkpointing, K.ledger .. 'total', K.days,
  K.outboxes, K.marks, K.pages, K.page_reports, K.pages_due, K.pages_closing, K.item_payloads, K.retired_payloads,
  K.kept, K.kept_until, K.statements, K.backups, ARGV[1],
}
for _, day in ipairs(redis.call('SMEMBERS', K.days)) do
  to_delete[#to_delete + 1] = K.ledger .. day
end
for _, peer in ipairs(redis.call('SMEMBERS', K.outboxes)) do
  to_delete[#to_delete + 1] = K.outbox .. peer
end
local used = tonumber(old[4]) or 0
for _, name in ipairs(redis.call('SMEMBERS', K.statements)) do
  to_delete[#to_delete + 1] = K.lines .. name
  local peer = string.match(name, '^(.*):payable$')
  local newest = peer and redis.call('XREVRANGE', K.lines .. name, '+', '-', 'COUNT', 1)[1]
  if newest then
    local delivered = tonumber(redis.call('HGET', K.marks, 'delivered:' .. peer)) or 0
    used = math.max(used, delivered, tonumber(string.match(newest[1], '%d+')))
  end
end
for _, text in ipairs(redis.call('LRANGE', K.checkpoints, 0, -1)) do
  local readable, head = pcall(cjson.decode, text)
  if readable and type(head) == 'table' and type(head.token) == 'string' then
    to_delete[#to_delete + 1] = K.checkpoint .. head.token
  end
end
local dropped = open_slots()

for _, key in ipairs(to_delete) do
  redis.call('UNLINK', key)
end
for at = first_key, #ARGV, 3 do
  redis.call('RENAME', prefix .. ARGV[at], ARGV[at])
  redis.call('PERSIST', ARGV[at])
end
redis.call('HDEL', K.meta, 'open_slots')
local head = redis.call('LINDEX', K.checkpoints, 0)
if head then
  redis.call('LSET', K.checkpoints, 0, sealed(head))
end
-- Peers have seen numbers of outcomes and lines from after the backup, and would take lower ones for duplicates.
if used > (tonumber(meta('sequence')) or 0) then
  redis.call('HSET', K.meta, 'sequence', int(used))
end
return {'restored', dropped}
