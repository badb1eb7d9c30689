"""Reads tables, in batches of rows: logs, item feeds, past orders or views, and labelled tables.

It reads a file's cells first, then finds each column's role (`layout.py`), then each feature's kind (`kinds.py`).
"""

from service.tables.feed import Feed, FeedItem, read_feed
from service.tables.interactions import InteractionRow, InteractionTable, is_interactions, read_interactions
from service.tables.item_features import find_item_features
from service.tables.layout import Layout, feature_column
from service.tables.log import Logged, LogTable, is_log, read_log

__all__ = [
    "Feed",
    "FeedItem",
    "InteractionRow",
    "InteractionTable",
    "Layout",
    "LogTable",
    "Logged",
    "feature_column",
    "find_item_features",
    "is_interactions",
    "is_log",
    "read_feed",
    "read_interactions",
    "read_log",
]
