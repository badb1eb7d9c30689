"""Export and import: writes a node's log as a table, and appends a table's rows to a node's log."""
