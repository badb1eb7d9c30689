"""Reads and changes a node's catalogue, for the routes under `/v1/items` and for `coopzoom items`."""
