-- Prepended to every script. A failed script is not rolled back, so each checks all it can before it writes.

-- Lua would print a large number with 14 digits.
local function int(number)
  return string.format('%d', number)
end

local function now_us()
  local time = redis.call('TIME')
  return time[1] * 1000000 + time[2]
end

local function now_ms()
  return math.floor(now_us() / 1000)
end

-- Reads fields of the meta hash. It fails if Redis came back empty, until a replica has run seed.lua. So scripts also
-- call it as a guard, and ignore the result.
local function meta(...)
  local values = redis.call('HMGET', K.meta, 'origin', ...)
  if not values[1] then
    error({err = 'EMPTY Redis holds nothing for this node'})
  end
  return unpack(values, 2)
end

-- Whether one stream id is below another.
local function before(a, b)
  local a_ms, a_count = string.match(a, '(%d+)-(%d+)')
  local b_ms, b_count = string.match(b, '(%d+)-(%d+)')
  if a_ms == b_ms then
    return tonumber(a_count) < tonumber(b_count)
  end
  return tonumber(a_ms) < tonumber(b_ms)
end

-- Each entry names the one before it, so that a reader notices a trim or a lost tail.
local function append(previous, entry)
  return redis.call('XADD', K.log, '*', 'after', previous, 'v1', entry)
end

-- Whole units and millionths are summed apart, so that neither Lua's floats nor HINCRBY can overflow.
local function add_up(sums, field, amount)
  sums[field] = (sums[field] or 0) + amount
end

local function book(day, sums)
  for field, amount in pairs(sums) do
    redis.call('HINCRBY', K.ledger .. day, field, int(amount))
    redis.call('HINCRBY', K.ledger .. 'total', field, int(amount))
  end
  if next(sums) then
    redis.call('SADD', K.days, day)
  end
end

-- Adds a checksum to a checkpoint's head: with a damaged position, entries would be learned twice or never.
local function sealed(head)
  return string.sub(head, 1, -2) .. ',"seal":"' .. redis.sha1hex(head) .. '"}'
end

-- A stream's entries from `start` to `stop`: at most `most`, and none after the one that takes them to `bytes`.
-- Redis cannot give an entry's size without copying it, so they are fetched a few at a time.
local function entries_of(key, start, stop, most, bytes)
  local MAX_AT_ONCE = 16
  local found, step = {}, 1
  while #found < most do
    local wanted = math.min(step, most - #found)
    local entries = redis.call('XRANGE', key, start, stop, 'COUNT', wanted)
    for _, entry in ipairs(entries) do
      found[#found + 1] = entry
      bytes = bytes - #entry[2][#entry[2]]
      if bytes <= 0 then
        return found
      end
    end
    if #entries < wanted then
      break
    end
    start, step = '(' .. found[#found][1], math.min(4 * step, MAX_AT_ONCE)
  end
  return found
end

-- Whether there are two checkpoints, and both are at or past a position.
local function is_covered(position)
  local older = redis.call('LINDEX', K.checkpoints, 1)
  return older and not before(cjson.decode(older).position, position)
end

-- Drops up to `most` entries from before the older checkpoint, and returns how many.
-- A change of config may make replicas relearn from the log's start, which must be the same for all of them. So the
-- start stays put until both checkpoints are past the change.
local function trim(most)
  if most < 1 or not is_covered(meta('configured') or '0-0') then
    return 0
  end
  local older = cjson.decode(redis.call('LINDEX', K.checkpoints, 1)).position
  return redis.call('XTRIM', K.log, 'MINID', '~', older, 'LIMIT', int(most))
end

-- Asks replicas to write checkpoints until both cover a position, so that trimming need not wait for more entries.
local function request_checkpoints(position)
  if not is_covered(position) then
    redis.call('HSET', K.meta, 'to_cover', position)
  end
end

-- A page's slots, by their number as text. Each is a table of its reports, or CLOSED; a silent open one is absent.
local CLOSED = true
local function reports_of(page)
  local text = redis.call('HGET', K.page_reports, page)
  return text and cjson.decode(text) or {}
end

-- These read a page's header, which is PAGE_HEADER in records.py.
local function slot_count(record)
  return string.byte(record, 2)
end

local function ignores_silence(record)
  return string.byte(record, 3) == 1
end

local function shown_ms(record)
  return (struct.unpack('>I8', record, 4))
end

local function remove_page(page)
  redis.call('HDEL', K.pages, page)
  redis.call('HDEL', K.page_reports, page)
  redis.call('ZREM', K.pages_due, page)
  redis.call('ZREM', K.pages_closing, page)
end

-- The first release's slots count too, as a command may look before a node has started and made pages of them.
local function open_slots()
  return (tonumber(redis.call('HGET', K.meta, 'open_slots')) or 0) + redis.call('HLEN', K.slots)
end

local function add_open_slots(count)
  if count ~= 0 then
    redis.call('HINCRBY', K.meta, 'open_slots', count)
  end
end

local function is_id_in_use(page)
  return redis.call('HEXISTS', K.pages, page) == 1 or redis.call('EXISTS', K.page_done .. page) == 1
    or redis.call('HEXISTS', K.kept, 'event:' .. page) == 1
end

-- These take the steps of a transaction of kept.py, four values each, from ARGV[from] to ARGV[to].
local function steps_hold(from, to)
  for at = from, to, 4 do
    local step, field, expected = unpack(ARGV, at, at + 2)
    if step == 'expect' and (redis.call('HGET', K.kept, field) or '') ~= expected then
      return false
    elseif step == 'expect mark' and (redis.call('HGET', K.marks, field) or '0') ~= expected then
      return false
    end
  end
  return true
end

-- Returns the log's new end.
local function run_steps(from, to, last)
  -- A line that the peer has is dropped after this long: two financial years, and the time to close the second.
  local LINES_US = 800 * 86400 * 1e6

  -- A payable line's number follows the clock, as an outcome's does. Field 'n' counts the lines, for head.lua.
  local function add_line(name, line, sequence)
    local key, oldest = K.lines .. name, now_us() - LINES_US
    local newest = redis.call('XREVRANGE', key, '+', '-', 'COUNT', 1)[1]
    if sequence == '' then
      local delivered = tonumber(redis.call('HGET', K.marks, 'delivered:' .. string.match(name, '^[^:]*'))) or 0
      local previous = newest and tonumber(string.match(newest[1], '%d+')) or 0
      local used = math.max(previous, delivered, tonumber(meta('sequence')) or 0) -- a restore raises the last
      sequence, oldest = int(math.max(now_us(), used + 1)), math.min(oldest, delivered)
    end
    local count = int(newest and newest[2][2] + 1 or 1)
    redis.call('XADD', key, 'MINID', '~', int(oldest), sequence .. '-0', 'n', count, 'v1', line)
    redis.call('SADD', K.statements, name)
  end

  -- A backup reads each field as it was at its instant. The undo hash of one that was killed expires.
  local function save_for_backups(field)
    for _, token in ipairs(redis.call('SMEMBERS', K.backups)) do
      if redis.call('EXISTS', K.kept_undo .. token) == 1 then
        redis.call('HSETNX', K.kept_undo .. token, field, redis.call('HGET', K.kept, field) or '')
      else
        redis.call('SREM', K.backups, token)
      end
    end
  end

  for at = from, to, 4 do
    local step, a, b, c = unpack(ARGV, at, at + 3)
    if step == 'put' then
      save_for_backups(a)
      redis.call('HSET', K.kept, a, b)
      redis.call('ZADD', K.kept_until, 'GT', c, a)
    elseif step == 'log' then
      last = append(last, a)
    elseif step == 'book' then
      book(a, {[b] = tonumber(c)})
    elseif step == 'line' then
      add_line(a, b, c)
    elseif step == 'mark' then
      redis.call('HSET', K.marks, a, b)
    end
  end
  return last
end

-- A gap this long between heartbeats is an outage.
local OUTAGE_MS = 1500
-- After an outage, apps get this long to resend feedback, and replicas to cancel unconfirmed writes (void.lua).
local GRACE_MS = 1000
-- A page that was claimed but not closed can be claimed again after this long.
local CLOSE_AGAIN_MS = 2000

