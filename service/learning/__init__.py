"""The model as a function of the log: applying and following the log, checkpoints, and the report's sums."""
