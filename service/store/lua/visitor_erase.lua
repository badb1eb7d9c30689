#!lua flags=allow-oom
-- Erases the record KEYS[1]. It writes even if there is none, so that WAIT also covers an earlier try.
redis.call('SET', KEYS[1], '')
return redis.call('UNLINK', KEYS[1])
