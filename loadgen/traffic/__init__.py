"""Real nodes, driven over HTTP."""
