"""What an operator sees: the report, history, metrics and the dashboard."""
