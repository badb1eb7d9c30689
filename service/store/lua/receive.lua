#!lua
-- Books and logs the outcomes from a peer that are past its high-water mark, and raises the mark.
-- ARGV: peer, the number of values in a transaction, those values, then for each outcome, in rising order: sequence,
-- day, whole units, millionths, log entry.
-- Returns how many were new, which are the last ones; or -1 if what the transaction read has changed.
local last, peer, steps_end = meta('last'), ARGV[1], 2 + ARGV[2]
if not steps_hold(3, steps_end) then
  return -1
end
local mark = tonumber(redis.call('HGET', K.marks, peer)) or 0
local days, applied = {}, 0
for at = steps_end + 1, #ARGV, 5 do
  if tonumber(ARGV[at]) > mark then
    mark = tonumber(ARGV[at])
    local sums = days[ARGV[at + 1]] or {}
    days[ARGV[at + 1]] = sums
    add_up(sums, peer .. ':sold', 1)
    add_up(sums, peer .. ':receivable_units', ARGV[at + 2])
    add_up(sums, peer .. ':receivable_millionths', ARGV[at + 3])
    last = append(last, ARGV[at + 4])
    applied = applied + 1
  end
end
for day, sums in pairs(days) do
  book(day, sums)
end
redis.call('HSET', K.marks, peer, int(mark))
redis.call('HSET', K.meta, 'last', run_steps(3, steps_end, last))
return applied
