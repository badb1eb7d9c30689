#!lua
-- Takes feedback. ARGV: the limit on report ids per slot, then for each report: event id, target, key, reward,
-- and 1 if the item was also followed.
-- The target is a slot's number, '' for a page's only slot, 'all', or 'each'. With 'each' there is a reward and a comma
-- for each slot, and an empty one leaves its slot alone.
-- The key is 'hidden', 'followed', 'n' for a report with no id, or 'r' and the id. Rewards stay text, to keep every
-- digit, and a sale's amount may follow after a space.
-- Also notes how long after showing rewards come, which tells claim.lua what an outage has cost.
-- Returns for each report a refusal, which changes nothing, or {statuses}: pairs of a slot and its status.
-- Where the report closes slots, that is {statuses, record, their reports, now}.
meta('last')
local now = now_ms()
-- The histogram of delays is halved whenever it holds this many reports, so that it follows a change in the app.
local REMEMBERED_REPORTS = 10000

local function summary(key, reward)
  return string.sub(redis.sha1hex(key), 1, 8) .. reward
end

-- Meta's field 'delay:N' sums the reward that came from 2^(N-1) to 2^N ms after its item was shown.
local function note_delay(record, amount)
  local _, bucket = math.frexp(math.max(now - shown_ms(record), 0))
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

local function absent(id)
  local digests = redis.call('HGET', K.receipt .. id, 'digests')
  local known = digests and digests ~= '' or redis.call('HEXISTS', K.pages, id) == 1
  return known and 'late' or 'unknown'
end

-- Pairs of a slot and its reward, or else a refusal.
local function rewards_by_slot(target, reward, count)
  local found = {}
  if target == 'all' then
    for slot = 0, count - 1 do
      found[#found + 1] = {tostring(slot), reward}
    end
  elseif target == 'each' then
    local slot = 0
    for one in string.gmatch(reward, '([^,]*),') do
      if one ~= '' then
        found[#found + 1] = {tostring(slot), one}
      end
      slot = slot + 1
    end
    return slot == count and found or 'wrong length'
  elseif target == '' then
    return count == 1 and {{'0', reward}} or 'slot needed'
  else
    return tonumber(target) < count and {{target, reward}} or 'no such slot'
  end
  return found
end

local function id_count(reports)
  local count = 0
  for key in pairs(reports) do
    count = count + (string.sub(key, 1, 1) == 'r' and 1 or 0)
  end
  return count
end

local function reward_of(text)
  return text and tonumber(string.match(text, '^%S+'))
end

-- Adds a report to a slot's. Returns its status, and if it counts, how much reward came with it.
local function add_report(reports, key, reward)
  local earlier, amount = reward_of(reports[key]), reward_of(reward)
  if earlier and earlier >= amount then
    return earlier == amount and 'duplicate' or 'lower'
  end
  reports[key] = reward
  if reports.hidden then
    return key == 'hidden' and 'recorded' or 'hidden', 0
  end
  -- A follow that an outage took would lose its sale, so it weighs as a click does.
  local came = key == 'followed' and 1 or amount ~= 0 and math.abs(amount - (earlier or 0)) or 0
  return earlier and key ~= 'n' and 'raised' or 'recorded', came
end

local function take(id, target, key, reward, followed)
  local deadline, done = tonumber(redis.call('ZSCORE', K.pages_due, id)), K.page_done .. id
  local record = deadline and redis.call('HGET', K.pages, id)
  local count = record and slot_count(record) or tonumber(redis.call('HGET', done, 'count'))
  if not count then
    return absent(id)
  end
  local rewards = rewards_by_slot(target, reward, count)
  if type(rewards) == 'string' then
    return rewards
  end

  local closes = not record or ignores_silence(record)
  local slots, statuses, changed, marks, came = reports_of(id), {}, {}, {'count', count}, 0
  for _, pair in ipairs(rewards) do
    local slot, status, amount = pair[1], nil, nil
    local first = closes and (slots[slot] or not record) and redis.call('HGET', done, slot)
    if first then
      status = (first == '' or first == summary(key, pair[2])) and 'duplicate' or 'closed'
    elseif not record or now > deadline or slots[slot] == CLOSED or (closes and slots[slot]) then
      return 'late'
    else
      slots[slot] = slots[slot] or {}
      status, amount = add_report(slots[slot], key, pair[2])
      if followed == '1' and not slots[slot].followed then
        slots[slot].followed, amount = '0', amount or 0
      end
    end
    if amount then
      if id_count(slots[slot]) > tonumber(ARGV[1]) then
        return 'too many ids'
      end
      changed[slot], came = slots[slot], came + amount
      if closes then
        marks[#marks + 1] = slot
        marks[#marks + 1] = summary(key, pair[2])
      end
    end
    statuses[#statuses + 1] = {tonumber(slot), status}
  end
  if not next(changed) then
    return {statuses}
  end

  redis.call('HSET', K.page_reports, id, cjson.encode(slots))
  if not closes then
    if came > 0 then
      note_delay(record, came)
    end
    return {statuses}
  end
  redis.call('ZADD', K.pages_closing, int(now + CLOSE_AGAIN_MS), id)
  redis.call('HSET', done, unpack(marks))
  redis.call('PEXPIREAT', done, int(deadline + 1))
  return {statuses, record, cjson.encode(changed), now}
end

local results = {}
for at = 2, #ARGV, 5 do
  results[#results + 1] = take(unpack(ARGV, at, at + 4))
end
return results
