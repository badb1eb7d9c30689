"""Reads CSV, TSV, JSON Lines and Parquet tables, in batches of rows: logs, item feeds and labelled tables.

It reads a file's cells first, then finds each column's role (`layout.py`), then each feature's kind (`kinds.py`).
"""

from service.tables.feed import Feed, read_feed
from service.tables.layout import Layout, feature_column
from service.tables.log import Logged, LogTable, is_log, read_log

__all__ = ["Feed", "Layout", "LogTable", "Logged", "feature_column", "is_log", "read_feed", "read_log"]
