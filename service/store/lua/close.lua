#!lua flags=allow-oom
-- Closes claimed slots into the log, the ledger and the outboxes, each once. ARGV, for each slot:
--   name, record header, log entry (may be empty), peer (may be empty),
--   and with a peer: day, whole units, millionths, message.
-- Returns for each 1 if this call closed it, else 0.
local last = meta('last')
-- Sequence numbers follow the clock, so they stay above a peer's high-water mark even if this Redis lost its data.
local sequence = math.max(tonumber(meta('sequence')) or 0, now_us())
local results, days, at = {}, {}, 1

while at <= #ARGV do
  local name, header, entry, peer = ARGV[at], ARGV[at + 1], ARGV[at + 2], ARGV[at + 3]
  local record = redis.call('HGET', K.slots, name)
  -- The header tells this event from a later one under the same id.
  local open = record and string.sub(record, 1, #header) == header
  if open then
    redis.call('HDEL', K.slots, name)
    redis.call('HDEL', K.reports, name)
    redis.call('ZREM', K.closing, name)
    if entry ~= '' then
      last = append(last, entry)
    end
    if peer ~= '' then
      local sums = days[ARGV[at + 4]] or {}
      days[ARGV[at + 4]] = sums
      add_up(sums, peer .. ':bought', 1)
      add_up(sums, peer .. ':payable_units', ARGV[at + 5])
      add_up(sums, peer .. ':payable_millionths', ARGV[at + 6])
      sequence = sequence + 1
      redis.call('XADD', K.outbox .. peer, int(sequence) .. '-0', 'v1', ARGV[at + 7])
      redis.call('SADD', K.outboxes, peer)
    end
  end
  results[#results + 1] = open and 1 or 0
  at = at + (peer ~= '' and 8 or 4)
end

for day, sums in pairs(days) do
  book(day, sums)
end
redis.call('HSET', K.meta, 'last', last, 'sequence', int(sequence))
return results
