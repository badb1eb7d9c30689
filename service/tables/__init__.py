"""The one table reader: a file's cells, then its layout, then the kind of each column, a batch of rows at a time."""

from service.tables.feed import Feed, read_feed
from service.tables.layout import Layout, feature_column
from service.tables.log import Logged, LogTable, is_log, read_log

__all__ = ["Feed", "Layout", "LogTable", "Logged", "feature_column", "is_log", "read_feed", "read_log"]
