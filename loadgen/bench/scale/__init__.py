"""What a large catalogue costs a node: how long its jobs hold the event loop and Redis, and how they grow."""
