#!lua flags=allow-oom
-- Starts an empty log unless the node has one. ARGV: format, origin.
-- An older format is raised at once, so that its processes stop. Returns 1 until upgrade.lua has been through its keys.
-- Returns -1, and changes nothing, if a restore has not finished.
if redis.call('HEXISTS', K.meta, 'restoring') == 1 then
  return -1
elseif redis.call('HEXISTS', K.meta, 'origin') == 0 then
  local now = int(now_ms())
  redis.call('HSET', K.meta, 'format', ARGV[1], 'origin', ARGV[2], 'born', now, 'last', '0-0', 'alive', now)
elseif tonumber(meta('format')) < tonumber(ARGV[1]) then
  redis.call('HSET', K.meta, 'format', ARGV[1], 'upgrading', 1)
end
return meta('format') == ARGV[1] and (meta('upgrading') or redis.call('EXISTS', K.slots) == 1) and 1 or 0
