"""The transport to Redis: sockets, scripts, Sentinel and Cluster."""
