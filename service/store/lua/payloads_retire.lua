#!lua flags=allow-oom
-- Marks payloads for deletion. ARGV: the position of the entry that replaced them, and their keys, parted by spaces.
-- If Redis has lost that entry, they are still in use.
if #redis.call('XRANGE', K.log, ARGV[1], ARGV[1]) == 1 then
  redis.call('ZADD', K.retired_payloads, 'NX', string.match(ARGV[1], '%d+'), ARGV[1] .. ' ' .. ARGV[2])
end
