"""What a process needs from its machine: logging, caches, files, progress and shares of the event loop."""
