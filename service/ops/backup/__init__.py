"""Saves a node's state to a file, and puts it back."""
