#!lua
-- Takes feedback. ARGV: the limit on report ids per slot, then for each report: event id, slot (or ''), key, reward.
-- The key is 'hidden', 'n' for a report with no id, or 'r' and the id. Rewards stay text, to keep every digit.
-- Also notes how long after showing rewards come, which tells claim.lua what an outage has cost.
-- Returns for each {status}, and where the report closes its slot {status, record, reports, now}.
meta('last')
local now = now_ms()
-- The histogram of delays is halved whenever it holds this many reports, so that it follows a change in the app.
local REMEMBERED_REPORTS = 10000

-- The slot's record if it takes feedback, its deadline, and its event's number of slots.
-- Where a report has closed the slot, a fourth value is that report's summary.
local function find(name)
  local deadline = redis.call('ZSCORE', K.due, name)
  if deadline then
    local record = redis.call('HGET', K.slots, name)
    return record, tonumber(deadline), string.byte(record, 2)
  end
  local count, first = string.match(redis.call('GET', K.done .. name) or '', '^(%d+)%z?(.*)')
  return nil, nil, tonumber(count), first
end

local function summary(key, reward)
  return string.sub(redis.sha1hex(key), 1, 8) .. reward
end

-- Meta's field 'delay:N' sums the reward that came from 2^(N-1) to 2^N ms after its item was shown.
local function note_delay(record, amount)
  local _, bucket = math.frexp(math.max(now - struct.unpack('>I8', record, 4), 0))
  redis.call('HINCRBYFLOAT', K.meta, 'delay:' .. bucket, amount)
  if redis.call('HINCRBY', K.meta, 'delays', 1) >= REMEMBERED_REPORTS then
    local fields = redis.call('HGETALL', K.meta)
    for at = 1, #fields, 2 do
      if string.sub(fields[at], 1, 6) == 'delay:' then
        redis.call('HSET', K.meta, fields[at], string.format('%.17f', fields[at + 1] / 2))
      end
    end
    redis.call('HSET', K.meta, 'delays', int(REMEMBERED_REPORTS / 2))
  end
end

local function absent(id, slot)
  local _, _, count = find('0:' .. id)
  if count then
    return slot >= count and 'no such slot' or 'late'
  end
  local digests = redis.call('HGET', K.receipt .. id, 'digests')
  local known = digests and digests ~= '' or redis.call('HEXISTS', K.slots, '0:' .. id) == 1
  return known and 'late' or 'unknown'
end

local function id_count(reports)
  local count = 0
  for key in pairs(reports) do
    count = count + (string.sub(key, 1, 1) == 'r' and 1 or 0)
  end
  return count
end

local function take(id, slot, key, reward)
  local name = (slot == '' and '0' or slot) .. ':' .. id
  local record, deadline, count, first = find(name)
  if not count then
    return {absent(id, tonumber(slot) or 0)}
  elseif slot == '' and count > 1 then
    return {'slot needed'}
  elseif not record then
    return {(first == '' or first == summary(key, reward)) and 'duplicate' or 'closed'}
  elseif now > deadline then
    return {'late'}
  end

  local reports = reports_of(name)
  local earlier, amount = tonumber(reports[key]), tonumber(reward)
  if earlier and earlier >= amount then
    return {earlier == amount and 'duplicate' or 'lower'}
  end
  reports[key] = reward
  if id_count(reports) > tonumber(ARGV[1]) then
    return {'too many ids'}
  end
  local text = cjson.encode(reports)
  redis.call('HSET', K.reports, name, text)
  if string.byte(record, 3) == 0 then
    if reports.hidden then
      return {key == 'hidden' and 'recorded' or 'hidden'}
    elseif amount ~= 0 then
      note_delay(record, math.abs(amount - (earlier or 0)))
    end
    return {earlier and key ~= 'n' and 'raised' or 'recorded'}
  end
  redis.call('ZREM', K.due, name)
  redis.call('ZADD', K.closing, int(now + CLOSE_AGAIN_MS), name)
  -- A replica of the first release reads this value with tonumber, which stops at the zero byte.
  redis.call('SET', K.done .. name, count .. '\0' .. summary(key, reward), 'PXAT', int(deadline + 1))
  return {'recorded', record, text, now}
end

local results = {}
for at = 2, #ARGV, 4 do
  results[#results + 1] = take(ARGV[at], ARGV[at + 1], ARGV[at + 2], ARGV[at + 3])
end
return results
