"""Process-level support: logging, cache folders, atomic file writes, signals, progress reports and time slices."""
