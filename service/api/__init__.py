"""The bodies of `/v1` requests and replies, and their validation."""
