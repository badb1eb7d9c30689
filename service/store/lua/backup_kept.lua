#!lua flags=allow-oom
-- Scans the next kept records, as they were at a backup's instant. One that has been swept since was past its time.
-- ARGV: the backup's token, how many more seconds its undo hash lasts, the cursor, about how many to read.
-- Returns the next cursor, and each record's field, value and time; or nothing if the undo hash is gone.
local undo = K.kept_undo .. ARGV[1]
if redis.call('SISMEMBER', K.backups, ARGV[1]) == 0 or redis.call('EXPIRE', undo, ARGV[2]) == 0 then
  return {}
end
local cursor, flat = unpack(redis.call('HSCAN', K.kept, ARGV[3], 'COUNT', ARGV[4]))
local records = {}
for at = 1, #flat, 2 do
  local value = redis.call('HGET', undo, flat[at]) or flat[at + 1]
  if value ~= '' then
    records[#records + 1] = {flat[at], value, tonumber(redis.call('ZSCORE', K.kept_until, flat[at]))}
  end
end
return {cursor, records}
