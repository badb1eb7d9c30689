#!lua
-- Adds payloads to those that a replica will seed an empty Redis with. They expire unless seed.lua takes them.
-- ARGV: the token of the checkpoint that they go with, then each key and payload.
local key = K.catalogue .. 'seed:' .. ARGV[1]
redis.call('HSET', key, unpack(ARGV, 2))
redis.call('EXPIRE', key, 120)
redis.call('EXPIRE', K.checkpoint .. ARGV[1], 120)
