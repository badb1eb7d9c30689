"""The model as a function of the log: following, checkpoints and relearning."""
