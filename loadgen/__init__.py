"""Markets, simulation, traffic to real nodes, and every benchmark. Internal: import from `coopzoom`."""
