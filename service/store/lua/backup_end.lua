#!lua flags=allow-oom
-- Drops a backup's undo hash. ARGV: its token.
redis.call('SREM', K.backups, ARGV[1])
redis.call('UNLINK', K.kept_undo .. ARGV[1])
