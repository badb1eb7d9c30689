"""Whether learning and peers pay, measured against the holdout. docs/report.md gives the method."""
