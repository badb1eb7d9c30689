"""Everything that a node keeps in Redis: open events, the log, the ledger, outboxes and history.

`keys.py` names every key, and `lua/` holds the scripts that write them. `redis/` is the transport, and `private/` runs
a Redis server for a node that is given none.
"""
