#!lua flags=allow-oom
-- One step of turning the first release's keys, which are one for each slot, into pages. It is safe to repeat.
-- ARGV: 'slots' or 'marks', and a cursor. Returns the next cursor, which is '0' after the last step.
meta('last')
local SLOTS_AT_ONCE, KEYS_AT_ONCE = 100, 1000
local HEADER_BYTES, PAGE_FORMAT = 11, '\2'
-- MessagePack: the start of an OpenPage with an empty context, up to its number of whole slots, and an empty Impression.
-- Each slot keeps its own context, so its bytes are copied unread.
local PAGE_START, NO_IMPRESSION = '\145\146\128\220', '\145\128'

local function make_page(id, header)
  local count, impressions, slots, open, deadline, is_claimed = slot_count(header), {}, {}, 0, nil, false
  for slot = 0, count - 1 do
    local name = slot .. ':' .. id
    local record = redis.call('HGET', K.slots, name)
    if record and string.sub(record, 1, HEADER_BYTES) == header then
      local reports, due = redis.call('HGET', K.reports, name), redis.call('ZSCORE', K.due, name)
      impressions[slot + 1] = string.sub(record, HEADER_BYTES + 1)
      slots[tostring(slot)] = reports and cjson.decode(reports) or nil
      open, deadline, is_claimed = open + 1, due or deadline, is_claimed or not due
      redis.call('HDEL', K.slots, name)
      redis.call('HDEL', K.reports, name)
      redis.call('ZREM', K.due, name)
      redis.call('ZREM', K.closing, name)
    else
      impressions[slot + 1], slots[tostring(slot)] = NO_IMPRESSION, CLOSED
    end
  end
  local body = PAGE_START .. struct.pack('>I2', count) .. table.concat(impressions)
  redis.call('HSET', K.pages, id, PAGE_FORMAT .. string.sub(header, 2) .. body)
  if next(slots) then
    redis.call('HSET', K.page_reports, id, cjson.encode(slots))
  end
  if deadline then
    redis.call('ZADD', K.pages_due, deadline, id)
  end
  -- Where silence is zero, a slot was claimed only past the deadline, at which the whole page will be.
  if not deadline or (is_claimed and ignores_silence(header)) then
    redis.call('ZADD', K.pages_closing, int(now_ms()), id)
  end
  add_open_slots(open)
end

local function move_mark(key)
  local slot, id = string.match(string.sub(key, #K.done + 1), '^(%d+):(.*)')
  local count, summary = string.match(redis.call('GET', key) or '', '^(%d+)%z?(.*)')
  if count then
    local expiry = redis.call('PEXPIRETIME', key)
    redis.call('HSET', K.page_done .. id, 'count', count, slot, summary)
    if expiry > 0 then
      redis.call('PEXPIREAT', K.page_done .. id, int(expiry))
    end
    redis.call('DEL', key)
  end
end

if ARGV[1] == 'slots' then
  local cursor, found = unpack(redis.call('HSCAN', K.slots, ARGV[2], 'COUNT', SLOTS_AT_ONCE))
  for at = 1, #found, 2 do
    local id = string.match(found[at], '^%d+:(.*)')
    -- If another event has this id, a later sweep takes these slots, once that one has closed.
    if redis.call('HEXISTS', K.pages, id) == 0 then
      make_page(id, string.sub(found[at + 1], 1, HEADER_BYTES))
    end
  end
  return cursor
end

if not meta('upgrading') then
  return '0'
end
local cursor, keys = unpack(redis.call('SCAN', ARGV[2], 'MATCH', K.done .. '*', 'COUNT', KEYS_AT_ONCE))
for _, key in ipairs(keys) do
  move_mark(key)
end
if cursor == '0' then
  redis.call('HDEL', K.meta, 'upgrading')
end
return cursor
