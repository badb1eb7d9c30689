"""A node's keys as JSON, by plain commands: it depends neither on a Redis version nor on the code under test."""


def dump(client, node):
    """By the key's name without its prefix. Bytes are Latin-1 text."""
    readers = {
        "string": client.get,
        "hash": lambda key: sorted(client.hgetall(key).items()),
        "list": lambda key: client.lrange(key, 0, -1),
        "set": lambda key: sorted(client.smembers(key)),
        "zset": lambda key: client.zrange(key, 0, -1, withscores=True),
        "stream": lambda key: [(id, list(fields.items())) for id, fields in client.xrange(key)],
    }
    keys = {}
    for key in sorted(key for prefix in _prefixes(node) for key in client.scan_iter(f"{prefix}*", 1000)):
        if (kind := client.type(key).decode()) != "none":
            value = _convert(readers[kind](key), bytes, lambda data: data.decode("latin-1"))
            keys[key.decode().split(":", 2)[2]] = {"type": kind, "value": value, "expires": client.ttl(key) >= 0}
    return keys


def load(client, node, keys):
    writers = {
        "string": client.set,
        "hash": lambda key, pairs: client.hset(key, mapping=dict(pairs)),
        "list": lambda key, values: client.rpush(key, *values),
        "set": lambda key, values: client.sadd(key, *values),
        "zset": lambda key, pairs: client.zadd(key, dict(pairs)),
        "stream": lambda key, entries: [client.xadd(key, dict(fields), id) for id, fields in entries],
    }
    for name, key in keys.items():
        value = _convert(key["value"], str, lambda text: text.encode("latin-1"))
        owner = node if name.startswith("visitor:") else f"{{{node}}}"
        writers[key["type"]](f"coopzoom:{owner}:{name}", value)


def set_scores(client, key, score):
    for member in client.zrange(key, 0, -1):
        client.zadd(key, {member: score})


def _prefixes(node):
    return f"coopzoom:{{{node}}}:", f"coopzoom:{node}:visitor:"


def _convert(value, kind, convert):
    if isinstance(value, (list, tuple)):
        return [_convert(part, kind, convert) for part in value]
    return convert(value) if isinstance(value, kind) else value
