"""The learning benchmark."""
