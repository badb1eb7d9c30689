#!lua flags=allow-oom
-- Claims slots to close: those past their deadline, and those claimed earlier but not closed. ARGV: the most to take.
-- Returns the time, then for each its name, record and reports. A claimed slot takes no more feedback.
-- A slot that lost too much of its feedback window to outages gets the report 'cut', whether or not it has others.
-- A slot is cut if over this share of the reward usually comes in the part of its window that outages took.
local MAX_MISSED = 0.1
-- The prior is that rewards are spread evenly over the window. It has the weight of this many reports.
local PRIOR_REPORTS = 2
local alive = tonumber(meta('alive'))
local now, limit = now_ms(), tonumber(ARGV[1])
local outage_from, outage_to = tonumber(meta('outage_from')) or 0, tonumber(meta('outage_to')) or 0
local found = {now}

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

-- Never looks at the slot's reports: leaving out only the silent slots would teach that everything is clicked.
local function is_cut(record, deadline)
  local shown = struct.unpack('>I8', record, 4)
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

local names = redis.call('ZRANGE', K.closing, '-inf', int(now), 'BYSCORE', 'LIMIT', 0, limit)
local due = redis.call('ZRANGE', K.due, '-inf', '(' .. int(now), 'BYSCORE', 'LIMIT', 0, limit, 'WITHSCORES')
local deadlines = {}
for at = 1, #due, 2 do
  names[#names + 1] = due[at]
  deadlines[#names] = tonumber(due[at + 1])
end
if #names == 0 then
  return found
end
if #due > 0 then
  redis.call('ZREMRANGEBYRANK', K.due, 0, #due / 2 - 1)
end

local records, reports = redis.call('HMGET', K.slots, unpack(names)), redis.call('HMGET', K.reports, unpack(names))
local again = int(now + CLOSE_AGAIN_MS)
for at, name in ipairs(names) do
  redis.call('ZADD', K.closing, again, name)
  if deadlines[at] and is_cut(records[at], deadlines[at]) then
    local marked = reports_of(name)
    marked.cut = '0'
    reports[at] = cjson.encode(marked)
    redis.call('HSET', K.reports, name, reports[at])
  end
  found[#found + 1] = name
  found[#found + 1] = records[at]
  found[#found + 1] = reports[at] or ''
end
return found
