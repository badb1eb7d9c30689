#!lua flags=allow-oom
-- Undoes a run of store.lua whose result is unknown, and blocks that run if it has yet to arrive.
-- ARGV: attempt, then for each event: id, count, and 1 if the app chose the id.
local attempt = ARGV[1]
redis.call('SET', K.void .. attempt, 1, 'EX', 3600)

local function was_last_attempt(receipt)
  local fields_without_attempts = 4
  return redis.call('HDEL', receipt, 'by:' .. attempt) == 1 and redis.call('HLEN', receipt) == fields_without_attempts
end

for at = 2, #ARGV, 3 do
  local id, count = ARGV[at], tonumber(ARGV[at + 1])
  local receipt = K.receipt .. id
  if ARGV[at + 2] == '0' or was_last_attempt(receipt) then
    -- Another attempt may have stored the event, with fewer or more slots than this one had.
    local digests = redis.call('HGET', receipt, 'digests')
    count = digests and #digests / DIGEST_CHARS or count
    redis.call('DEL', receipt)
    for slot = 0, count - 1 do
      local name = slot .. ':' .. id
      -- An acknowledged report is never dropped.
      if redis.call('HEXISTS', K.reports, name) == 0 and redis.call('ZREM', K.due, name) == 1 then
        redis.call('HDEL', K.slots, name)
      end
    end
  end
end
