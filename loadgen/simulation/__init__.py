"""Networks in memory, and their scores."""
