#!lua
-- Replaces the record KEYS[1], unless it has been written since it was read. Returns 1 if it did.
-- ARGV: the header that was read (empty for no record), the new record, and how long to keep it in ms.
-- With an empty header the range ends at -1, so it is the whole record.
if redis.call('GETRANGE', KEYS[1], 0, #ARGV[1] - 1) ~= ARGV[1] then
  return 0
end
redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
return 1
