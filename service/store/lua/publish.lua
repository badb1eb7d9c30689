#!lua flags=allow-oom
-- Makes an uploaded checkpoint the newest, if it is newer, and keeps two.
-- ARGV: head (JSON). Returns 'published', or why not.
local head = cjson.decode(ARGV[1])
local key = K.checkpoint .. head.token
local newest = redis.call('LINDEX', K.checkpoints, 0)
newest = newest and cjson.decode(newest)
-- Trimming waits for two checkpoints. An idle or full node's log does not advance, so both may share a position.
local to_cover = meta('to_cover')
local is_second_copy = to_cover and newest and newest.position == head.position

local rejection
if meta('origin') ~= head.origin or #redis.call('XRANGE', K.log, head.position, head.position) == 0 then
  rejection = 'the log no longer holds its position'
elseif redis.call('LLEN', key) ~= head.chunks then
  rejection = 'its upload is incomplete'
elseif newest and newest.format > head.format then
  rejection = 'a newer release wrote the last one'
elseif newest and not before(newest.position, head.position) and not is_second_copy then
  rejection = 'it is not newer'
end
redis.call('DEL', K.checkpointing)
if rejection then
  redis.call('UNLINK', key)
  return rejection
end

redis.call('PERSIST', key)
redis.call('LPUSH', K.checkpoints, sealed(ARGV[1]))
while redis.call('LLEN', K.checkpoints) > 2 do
  redis.call('UNLINK', K.checkpoint .. cjson.decode(redis.call('RPOP', K.checkpoints)).token)
end
if to_cover and is_covered(to_cover) then
  redis.call('HDEL', K.meta, 'to_cover')
end
return 'published'
