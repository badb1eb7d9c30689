#!lua flags=allow-oom
-- Lets the node start, unless a later restore has taken over. ARGV: this restore's token. Returns 1 if it did.
if meta('restoring') ~= ARGV[1] then
  return 0
end
return redis.call('HDEL', K.meta, 'restoring')
