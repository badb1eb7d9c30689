#!lua
-- Opens events. ARGV: attempt, the most open slots, then for each event:
--   id, fingerprint (empty for a generated id), number of slots, the page's record, window in ms,
--   and with a fingerprint: the answer, and a payload for each slot.
-- Returns for each event 'stored', 'full', 'conflict', or the earlier answer and its payloads; then the room left.
meta('last')
local attempt = ARGV[1]
if redis.call('EXISTS', K.void .. attempt) == 1 then
  return {}
end
local now = now_ms()
local room = tonumber(ARGV[2]) - open_slots()

local function earlier(id, fingerprint)
  local key = K.receipt .. id
  local receipt = redis.call('HMGET', key, 'until', 'fingerprint', 'answer', 'digests')
  if receipt[1] and tonumber(receipt[1]) >= now then
    if receipt[2] ~= fingerprint then
      return 'conflict'
    end
    -- void.lua cancels the event only if every attempt that got this answer is cancelled. After too many, it never
    -- does.
    redis.call('HSET', key, redis.call('HLEN', key) < 20 and 'by:' .. attempt or 'kept', 1)
    local found = {receipt[3]}
    for digest in string.gmatch(receipt[4], '%x+') do
      found[#found + 1] = redis.call('GET', K.payload .. digest) or '{}'
    end
    return found
  end
  return is_id_in_use(id) and 'conflict'
end

-- A receipt is the stored answer to a request with the app's own event id, and a retry gets it for two windows. It is
-- kept a minute longer, so that even with a short window late feedback is reported as late and not as unknown.
local function write_receipt(id, fingerprint, window, at, count)
  local digests, keep_ms = '', int(2 * window + 60000)
  for slot = 1, count do
    local digest = redis.sha1hex(ARGV[at + slot])
    redis.call('SET', K.payload .. digest, ARGV[at + slot], 'NX', 'PX', keep_ms)
    redis.call('PEXPIRE', K.payload .. digest, keep_ms, 'GT')
    digests = digests .. digest .. ' '
  end
  redis.call('DEL', K.receipt .. id)
  redis.call('HSET', K.receipt .. id, 'until', int(now + 2 * window), 'fingerprint', fingerprint,
    'answer', ARGV[at], 'digests', digests, 'by:' .. attempt, 1)
  redis.call('PEXPIRE', K.receipt .. id, keep_ms)
end

local results, records, deadlines, opened, at = {}, {}, {}, 0, 3
while at <= #ARGV do
  local id, fingerprint, count = ARGV[at], ARGV[at + 1], tonumber(ARGV[at + 2])
  local named, window = fingerprint ~= '', tonumber(ARGV[at + 4])
  local result = named and earlier(id, fingerprint) or (count > room and 'full') or 'stored'
  if result == 'stored' then
    room, opened = room - count, opened + count
    if count > 0 then
      local last = #records
      records[last + 1], records[last + 2] = id, ARGV[at + 3]
      deadlines[last + 1], deadlines[last + 2] = int(now + window), id
    end
    if named then
      write_receipt(id, fingerprint, window, at + 5, count)
    end
  end
  results[#results + 1] = result
  at = at + 5 + (named and count + 1 or 0)
end
if opened > 0 then
  redis.call('HSET', K.pages, unpack(records))
  redis.call('ZADD', K.pages_due, unpack(deadlines))
  add_open_slots(opened)
end
results[#results + 1] = room
return results
