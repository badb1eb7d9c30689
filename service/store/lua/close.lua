#!lua flags=allow-oom
-- Closes claimed slots into the log, the ledger and the outboxes, each once. ARGV, for each page:
--   id, record header, the slots' numbers (a byte each), log entry (may be empty), the number of debts, the number
--   of values in its transaction, for each debt: peer, day, whole units, millionths, message; and those values.
-- Returns for each 1 if this call closed those slots, else 0.
local last, sequence = meta('last', 'sequence')
-- Sequence numbers follow the clock, so they stay above a peer's high-water mark even if this Redis lost its data.
sequence = math.max(tonumber(sequence) or 0, now_us())
local results, days, closed = {}, {}, 0

-- Where in ARGV each page starts, and then where the last one has ended.
local starts, pages = {1}, {}
while starts[#starts] <= #ARGV do
  local at = starts[#starts]
  pages[#starts] = ARGV[at]
  starts[#starts + 1] = at + 6 + 5 * ARGV[at + 4] + ARGV[at + 5]
end

-- The header tells this event from a later one under the same id.
local function has_header(record, header)
  return record and string.sub(record, 1, #header) == header
end

-- Most pages close whole, with no report and no transaction. Removes those together, and returns each one's place.
local function remove_silent_pages()
  local records = redis.call('HMGET', K.pages, unpack(pages))
  local reports, silent, places = redis.call('HMGET', K.page_reports, unpack(pages)), {}, {}
  for place, page in ipairs(pages) do
    local at, record = starts[place], records[place]
    local is_silent = not reports[place] and ARGV[at + 5] == '0' and has_header(record, ARGV[at + 1])
    if is_silent and #ARGV[at + 2] == slot_count(record) and not places[page] then
      silent[#silent + 1], places[page] = page, place
    end
  end
  if #silent > 0 then
    redis.call('HDEL', K.pages, unpack(silent))
    redis.call('ZREM', K.pages_due, unpack(silent))
    redis.call('ZREM', K.pages_closing, unpack(silent))
  end
  return places
end

-- All of the slots or none, as one entry holds them. What is left is claimed again.
local function close_slots(page, header, numbers)
  local record = redis.call('HGET', K.pages, page)
  if not has_header(record, header) then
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

local removed = #pages > 0 and remove_silent_pages()
for place, page in ipairs(pages) do
  local at, next_page = starts[place], starts[place + 1]
  local numbers, entry, steps = ARGV[at + 2], ARGV[at + 3], next_page - ARGV[at + 5]
  local by_us = removed[page] == place or steps_hold(steps, next_page - 1) and close_slots(page, ARGV[at + 1], numbers)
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
  results[place] = by_us and 1 or 0
end

add_open_slots(-closed)
for day, sums in pairs(days) do
  book(day, sums)
end
redis.call('HSET', K.meta, 'last', last, 'sequence', int(sequence))
return results
