"""A Redis server for a node that is given none: finding or installing it, running it, and restarting it."""
