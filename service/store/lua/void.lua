#!lua flags=allow-oom
-- Undoes a run of store.lua whose result is unknown, and blocks that run if it has yet to arrive.
-- ARGV: attempt, then for each event: id, and 1 if the app chose the id.
local attempt = ARGV[1]
redis.call('SET', K.void .. attempt, 1, 'EX', 3600)

local function was_last_attempt(receipt)
  local fields_without_attempts = 4
  return redis.call('HDEL', receipt, 'by:' .. attempt) == 1 and redis.call('HLEN', receipt) == fields_without_attempts
end

-- An acknowledged report is never dropped, so its slot stays.
local function drop_silent_slots(id)
  local count, slots, dropped = slot_count(redis.call('HGET', K.pages, id)), reports_of(id), 0
  for slot = 0, count - 1 do
    if not slots[tostring(slot)] then
      slots[tostring(slot)], dropped = CLOSED, dropped + 1
    end
  end
  add_open_slots(-dropped)
  if dropped == count then
    remove_page(id)
  else
    redis.call('HSET', K.page_reports, id, cjson.encode(slots))
  end
end

for at = 2, #ARGV, 2 do
  local id = ARGV[at]
  local receipt = K.receipt .. id
  if ARGV[at + 1] == '0' or was_last_attempt(receipt) then
    redis.call('DEL', receipt)
    if redis.call('ZSCORE', K.pages_due, id) then
      drop_silent_slots(id)
    end
  end
end
