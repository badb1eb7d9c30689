"""Known visitors: their records, and their interactions."""
