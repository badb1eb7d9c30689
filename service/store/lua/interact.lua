#!lua
-- In a Cluster, the log's side of writes to visitors' records (see service/visitors/store.py).
--
-- ARGV: how long to keep a prepared entry in ms, then for each step: prepare, commit or abort; a revision of a record;
-- and the entry to prepare. A revision that has no prepared entry has been logged, or taught nothing.
local last = meta('last')
for at = 2, #ARGV, 3 do
  local step, key = ARGV[at], K.interactions .. ARGV[at + 1]
  if step == 'prepare' then
    redis.call('SET', key, ARGV[at + 2], 'PX', ARGV[1])
  else
    local entry = redis.call('GET', key)
    if entry and step == 'commit' then
      last = append(last, entry)
    end
    if entry then
      redis.call('UNLINK', key)
    end
  end
end
redis.call('HSET', K.meta, 'last', last)
