#!lua flags=no-writes
-- XRANGE with a limit in bytes too. ARGV: the stream, start, stop, the most entries, the bytes to stop at.
return entries_of(ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4]), tonumber(ARGV[5]))
