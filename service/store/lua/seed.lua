#!lua
-- Restores a Redis that came back empty, from a checkpoint that a running replica has uploaded. If another process has
-- started a new log there meanwhile, that log is superseded.
--
-- ARGV: head (JSON), format, when the model's first log began, a log entry, the number of payloads uploaded.
-- Returns 1 if it restored.
local head = cjson.decode(ARGV[1])
local key = K.checkpoint .. head.token
local payloads = K.catalogue .. 'seed:' .. head.token
local now = redis.call('HMGET', K.meta, 'origin', 'born')
local younger = now[1] ~= head.origin and (not now[1] or tonumber(now[2]) > tonumber(ARGV[3]))
if not younger or redis.call('LLEN', key) ~= head.chunks or redis.call('HLEN', payloads) ~= tonumber(ARGV[5]) then
  redis.call('UNLINK', key, payloads)
  return 0
end

for _, old in ipairs(redis.call('LRANGE', K.checkpoints, 0, -1)) do
  redis.call('UNLINK', K.checkpoint .. cjson.decode(old).token)
end
redis.call('UNLINK', K.item_payloads, K.retired_payloads)
if redis.call('PERSIST', payloads) == 1 then
  redis.call('RENAME', payloads, K.item_payloads)
end
-- No entry has the id "seed", so every reader finds a gap here and loads the checkpoint.
local position = append('seed', ARGV[4])
redis.call('PERSIST', key)
redis.call('DEL', K.checkpoints)
local moved = string.gsub(ARGV[1], '"position":"[^"]*"', '"position":"' .. position .. '"')
redis.call('LPUSH', K.checkpoints, sealed(moved))
redis.call('HSET', K.meta, 'format', ARGV[2], 'origin', head.origin, 'born', ARGV[3], 'last', position)
redis.call('HSETNX', K.meta, 'alive', int(now_ms()))
return 1
