"""Updates a node's live catalogue from a list of items, for `coopzoom items`."""
