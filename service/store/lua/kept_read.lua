#!lua flags=no-writes
-- Returns the time, then what is kept in each field of ARGV; empty for nothing.
meta('last')
local found = {now_ms()}
for at, field in ipairs(ARGV) do
  found[at + 1] = redis.call('HGET', K.kept, field) or ''
end
return found
