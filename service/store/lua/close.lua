#!lua flags=allow-oom
-- Closes claimed slots into the log, the ledger and the outboxes, each once. ARGV, for each page:
--   id, record header, the slots' numbers (a byte each), log entry (may be empty), the number of debts, the number
--   of values in its transaction, for each debt: peer, day, whole units, millionths, message; and those values.
-- Returns for each 1 if this call closed those slots, else 0.
local last = meta('last')
-- Sequence numbers follow the clock, so they stay above a peer's high-water mark even if this Redis lost its data.
local sequence = math.max(tonumber(meta('sequence')) or 0, now_us())
local results, days, closed, at = {}, {}, 0, 1

-- All of the slots or none, as one entry holds them. What is left is claimed again.
local function close_slots(page, header, numbers)
  local record = redis.call('HGET', K.pages, page)
  -- The header tells this event from a later one under the same id.
  if not record or string.sub(record, 1, #header) ~= header then
    return false
  end
  local slots, open, claimed = reports_of(page), slot_count(record) - #numbers, 0
  for slot, reports in pairs(slots) do
    local is_ours = string.find(numbers, string.char(tonumber(slot)), 1, true)
    if reports == CLOSED and is_ours then
      return false
    elseif reports == CLOSED then
      open = open - 1
    elseif not is_ours then
      claimed = claimed + 1
    end
  end
  if open == 0 then
    remove_page(page)
    return true
  end
  for index = 1, #numbers do
    slots[tostring(string.byte(numbers, index))] = CLOSED
  end
  redis.call('HSET', K.page_reports, page, cjson.encode(slots))
  if claimed == 0 and redis.call('ZSCORE', K.pages_due, page) then
    redis.call('ZREM', K.pages_closing, page)
  end
  return true
end

local function owe(peer, day, units, millionths, message)
  local sums = days[day] or {}
  days[day] = sums
  add_up(sums, peer .. ':bought', 1)
  add_up(sums, peer .. ':payable_units', units)
  add_up(sums, peer .. ':payable_millionths', millionths)
  sequence = sequence + 1
  redis.call('XADD', K.outbox .. peer, int(sequence) .. '-0', 'v1', message)
  redis.call('SADD', K.outboxes, peer)
end

while at <= #ARGV do
  local numbers, entry, steps = ARGV[at + 2], ARGV[at + 3], at + 6 + 5 * ARGV[at + 4]
  local next_page = steps + ARGV[at + 5]
  local by_us = steps_hold(steps, next_page - 1) and close_slots(ARGV[at], ARGV[at + 1], numbers)
  if by_us then
    closed = closed + #numbers
    if entry ~= '' then
      last = append(last, entry)
    end
    for debt = at + 6, steps - 1, 5 do
      owe(unpack(ARGV, debt, debt + 4))
    end
    if steps < next_page then
      last = run_steps(steps, next_page - 1, last)
    end
  end
  results[#results + 1] = by_us and 1 or 0
  at = next_page
end

add_open_slots(-closed)
for day, sums in pairs(days) do
  book(day, sums)
end
redis.call('HSET', K.meta, 'last', last, 'sequence', int(sequence))
return results
