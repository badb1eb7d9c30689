"""A node's items."""
