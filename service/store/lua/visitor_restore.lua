#!lua
-- Writes the record KEYS[1] from a backup. ARGV: the record, and when it expires in Unix ms, which may have passed.
redis.call('SET', KEYS[1], ARGV[1], 'PXAT', ARGV[2])
