"""dcza-rank: retrieval from a whole catalogue, then one ranker that all items share, with cells that zoom."""

from learner_core.rank.learner import DczaRank

__all__ = ["DczaRank"]
