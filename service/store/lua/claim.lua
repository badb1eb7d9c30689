#!lua flags=allow-oom
-- Claims pages to close: those past their deadline, and those claimed earlier but not closed.
-- ARGV: the number of pages and the number of slots at which to stop.
-- Returns the time, 1 if a first-release process has left slots to upgrade, then for each page its id, record, reports,
-- and 1 if its window has ended, so that it takes no more feedback.
-- If a page lost too much of its window to outages, each open slot gets the report 'cut', whether or not it has others.
-- A page is cut if over this share of the reward usually comes in the part of its window that outages took.
local MAX_MISSED = 0.1
-- The prior is that rewards are spread evenly over the window. It has the weight of this many reports.
local PRIOR_REPORTS = 2
local now = now_ms()
local alive, outage_from, outage_to, swept, resumed = meta('alive', 'outage_from', 'outage_to', 'swept', 'resumed')
alive, outage_from, outage_to = tonumber(alive), tonumber(outage_from) or 0, tonumber(outage_to) or 0
local found = {now, redis.call('EXISTS', K.slots)}

-- After an outage, this script may run before the first heartbeat and before replicas have run void.lua. It cannot wait
-- for a heartbeat, which a full Redis refuses, so it detects the gap itself.
swept, resumed = tonumber(swept) or 0, tonumber(resumed) or 0
if now - math.max(alive, swept) > OUTAGE_MS then
  resumed = now
  redis.call('HSET', K.meta, 'resumed', int(now))
end
if now - math.max(alive, swept) > OUTAGE_MS / 3 then
  redis.call('HSET', K.meta, 'swept', int(now))
end
if now <= math.max(outage_to, resumed) + GRACE_MS then
  return found
end

-- The outages, newest first. If Redis is full, the first is still going on.
local function read_outages()
  local outages = now - alive > OUTAGE_MS and {{alive, math.huge}} or {}
  outages[#outages + 1] = {outage_from, outage_to}
  for from, to in string.gmatch(meta('outages') or '', '(%d+)-(%d+)') do
    outages[#outages + 1] = {tonumber(from), tonumber(to)}
  end
  return outages
end

-- Returns a function from a delay in ms to the total reward that came within it. report.lua keeps the histogram.
local function read_delays()
  local amounts, below = {}, {[0] = 0}
  for bucket = 0, 63 do
    amounts[bucket] = tonumber(redis.call('HGET', K.meta, 'delay:' .. bucket)) or 0
    below[bucket + 1] = below[bucket] + amounts[bucket]
  end
  return function(age)
    local fraction, bucket = math.frexp(age)
    return age > 0 and below[bucket] + (2 * fraction - 1) * amounts[bucket] or 0
  end
end

local outages, reward_by, delays

-- Never looks at the page's reports: leaving out only the silent slots would teach that everything is clicked.
local function is_cut(record, deadline)
  local shown = shown_ms(record)
  local window, lost_ms, lost_reward = deadline - shown, 0, 0
  outages = outages or read_outages()
  for _, outage in ipairs(outages) do
    local from, to = outage[1] - shown, outage[2] - shown
    -- A process serves a moment before its first heartbeat. What it shows then comes after the outage.
    if from + to < 0 then
      break
    elseif math.max(from, 0) < window then
      reward_by, delays = reward_by or read_delays(), delays or tonumber(meta('delays')) or 0
      from, to = math.max(from, 0), math.min(to, window)
      lost_ms, lost_reward = lost_ms + to - from, lost_reward + reward_by(to) - reward_by(from)
    end
  end
  if lost_ms == 0 then
    return false
  end
  local reward = reward_by(window)
  local seen = reward > 0 and lost_reward / reward or lost_ms / window
  return (delays * seen + PRIOR_REPORTS * lost_ms / window) / (delays + PRIOR_REPORTS) > MAX_MISSED
end

local function mark_cut(page, record)
  local slots = reports_of(page)
  for slot = 0, slot_count(record) - 1 do
    local reports = slots[tostring(slot)] or {}
    if reports ~= CLOSED then
      reports.cut, slots[tostring(slot)] = '0', reports
    end
  end
  local text = cjson.encode(slots)
  redis.call('HSET', K.page_reports, page, text)
  return text
end

local again, most_pages, most_slots = int(now + CLOSE_AGAIN_MS), tonumber(ARGV[1]), tonumber(ARGV[2])
local pages_left, slots_left = most_pages, most_slots

-- Claims the first of these pages, as many as the limits allow, and returns how many. Due pages have `deadlines`.
local function claim(pages, deadlines)
  local records = redis.call('HMGET', K.pages, unpack(pages))
  local reports, closing = redis.call('HMGET', K.page_reports, unpack(pages)), {}
  for at, page in ipairs(pages) do
    local record, last = records[at], #found
    if deadlines and not ignores_silence(record) and is_cut(record, deadlines[at]) then
      reports[at] = mark_cut(page, record)
    end
    local has_ended = deadlines or not redis.call('ZSCORE', K.pages_due, page)
    found[last + 1], found[last + 2] = page, record
    found[last + 3], found[last + 4] = reports[at] or '', has_ended and 1 or 0
    closing[2 * at - 1], closing[2 * at] = again, page
    pages_left, slots_left = pages_left - 1, slots_left - slot_count(record)
    if slots_left <= 0 then
      break
    end
  end
  redis.call('ZADD', K.pages_closing, unpack(closing))
  return #closing / 2
end

-- A few at a time, as it is not known how many slots they have.
local AT_ONCE, past = 25, '(' .. int(now)
repeat
  local wanted, pages, deadlines = math.min(AT_ONCE, pages_left), {}, {}
  local due = redis.call('ZRANGE', K.pages_due, '-inf', past, 'BYSCORE', 'LIMIT', 0, int(wanted), 'WITHSCORES')
  for at = 1, #due / 2 do
    pages[at], deadlines[at] = due[2 * at - 1], tonumber(due[2 * at])
  end
  if #pages > 0 then
    redis.call('ZREMRANGEBYRANK', K.pages_due, 0, int(claim(pages, deadlines) - 1))
  end
until #pages < wanted or pages_left <= 0 or slots_left <= 0

slots_left = most_slots -- a backlog of due pages must not hold up these
local unclosed = redis.call('ZRANGE', K.pages_closing, '-inf', int(now), 'BYSCORE', 'LIMIT', 0, ARGV[1])
if #unclosed > 0 then
  claim(unclosed)
end
return found
