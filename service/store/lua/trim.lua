#!lua flags=allow-oom
-- Takes one step towards the log's limits, and returns how many entries it dropped.
-- ARGV: the entries to keep, the bytes to keep, and the bytes that two checkpoints usually hold back.
local STEP_ENTRIES, STEP_BYTES = 2000, 1024 * 1024
local extra_entries = redis.call('XLEN', K.log) - tonumber(ARGV[1])
local dropped = trim(math.min(extra_entries, 10 * STEP_ENTRIES))
if dropped > 0 then
  return dropped
end

-- Where MEMORY is forbidden, the limit in entries still holds.
local extra_bytes = (tonumber(redis.pcall('MEMORY', 'USAGE', K.log, 'SAMPLES', 0)) or 0) - tonumber(ARGV[2])
if extra_bytes > 0 then
  dropped = trim(#entries_of(K.log, '-', '+', STEP_ENTRIES, math.min(extra_bytes, STEP_BYTES)))
end

if dropped == 0 and extra_bytes > tonumber(ARGV[3]) then
  request_checkpoints(meta('last'))
elseif (extra_entries > 0 or extra_bytes > 0) and redis.call('LLEN', K.checkpoints) > 1 then
  request_checkpoints(meta('configured') or '0-0')
end
return dropped
