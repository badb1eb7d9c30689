"""A Redis server of the node's own."""
