#!lua flags=allow-oom
-- Notes the last line that a peer has, and returns that number and the lines after it; nothing if it never had any.
-- ARGV: peer, its high-water mark (may be empty), the most to read.
local key, field = K.lines .. ARGV[1] .. ':payable', 'delivered:' .. ARGV[1]
if redis.call('EXISTS', key) == 0 then
  return {}
end
if ARGV[2] ~= '' then
  redis.call('HSET', K.marks, field, ARGV[2])
end
local mark = redis.call('HGET', K.marks, field) or '0'
return {tonumber(mark), redis.call('XRANGE', key, '(' .. mark .. '-0', '+', 'COUNT', ARGV[3])}
