"""Whether learning and peers pay, measured against the holdout. service/insight/README.md gives the method."""
