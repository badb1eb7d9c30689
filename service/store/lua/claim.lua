#!lua flags=allow-oom
-- Claims pages to close: those past their deadline, and those claimed earlier but not closed.
-- ARGV: the number of slots at which to stop.
-- Returns the time, 1 if a first-release process has left slots to upgrade, then for each page its id, record, reports,
-- and 1 if its window has ended, so that it takes no more feedback.
-- If a page lost too much of its window to outages, each open slot gets the report 'cut', whether or not it has others.
-- A page is cut if over this share of the reward usually comes in the part of its window that outages took.
local MAX_MISSED = 0.1
-- The prior is that rewards are spread evenly over the window. It has the weight of this many reports.
local PRIOR_REPORTS = 2
local alive = tonumber(meta('alive'))
local now, limit = now_ms(), tonumber(ARGV[1])
local outage_from, outage_to = tonumber(meta('outage_from')) or 0, tonumber(meta('outage_to')) or 0
local found = {now, redis.call('EXISTS', K.slots)}

-- After an outage, this script may run before the first heartbeat and before replicas have run void.lua. It cannot wait
-- for a heartbeat, which a full Redis refuses, so it detects the gap itself.
local swept, resumed = tonumber(meta('swept')) or 0, tonumber(meta('resumed')) or 0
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
  redis.call('HSET', K.page_reports, page, cjson.encode(slots))
end

local again, left = int(now + CLOSE_AGAIN_MS), limit

local function claim(page, record, has_ended)
  redis.call('ZADD', K.pages_closing, again, page)
  left = left - slot_count(record)
  found[#found + 1] = page
  found[#found + 1] = record
  found[#found + 1] = redis.call('HGET', K.page_reports, page) or ''
  found[#found + 1] = has_ended and 1 or 0
end

-- A few at a time, as it is not known how many slots they have.
local AT_ONCE, past = 20, '(' .. int(now)
repeat
  local due = redis.call('ZRANGE', K.pages_due, '-inf', past, 'BYSCORE', 'LIMIT', 0, AT_ONCE, 'WITHSCORES')
  local taken = 0
  while left > 0 and 2 * taken < #due do
    local page, deadline = due[2 * taken + 1], tonumber(due[2 * taken + 2])
    local record = redis.call('HGET', K.pages, page)
    if not ignores_silence(record) and is_cut(record, deadline) then
      mark_cut(page, record)
    end
    claim(page, record, true)
    taken = taken + 1
  end
  if taken > 0 then
    redis.call('ZREMRANGEBYRANK', K.pages_due, 0, taken - 1)
  end
until left <= 0 or taken < AT_ONCE

left = limit -- a backlog of due pages must not hold up these
for _, page in ipairs(redis.call('ZRANGE', K.pages_closing, '-inf', int(now), 'BYSCORE', 'LIMIT', 0, limit)) do
  if left > 0 then
    claim(page, redis.call('HGET', K.pages, page), not redis.call('ZSCORE', K.pages_due, page))
  end
end
return found
