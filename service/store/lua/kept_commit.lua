#!lua
-- Runs the steps of a transaction, which are ARGV. Returns 0, and changes nothing, if what it read has changed.
local last = meta('last')
if not steps_hold(1, #ARGV) then
  return 0
end
redis.call('HSET', K.meta, 'last', run_steps(1, #ARGV, last))
return 1
