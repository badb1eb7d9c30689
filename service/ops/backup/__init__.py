"""Backup and restore: the file format, a consistent read of a running node, verification, and an atomic swap."""
