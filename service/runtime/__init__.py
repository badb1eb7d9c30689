"""Process-level support: logging, cache folders, atomic file writes, progress reports and time slices."""
