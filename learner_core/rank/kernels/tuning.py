"""The model's constants: one set, tuned together on five real catalogues and on a market of clicks."""

import math

DECAY = tuple(math.log(2) / half_life for half_life in (150.0, 1500.0, 15_000.0, 150_000.0))
"""For each of an item's heats, by interaction. The ranker learns which of them suit the shop's traffic."""
BEST_SELLING = 2
"""The heat by which best sellers are ranked."""
LINK_FADE = 0.9
"""What a link loses for each interaction between its two items."""
LINK_MEMORY = 4000.0
"""An item's links weigh at most this much together, so old ones fade."""
VIEWED_MEMORY = 200.0
"""The same for an item that callers' visitors viewed."""
RECENT = 20
OLDER = 20
"""So many items from before the RECENT ones lend their links too, spread evenly over the visitor's past."""
PROFILED = 200
"""So many of a visitor's latest distinct items make up their taste in terms."""

ENOUGH = 110
"""Random items fill the candidates up to this number. A catalogue of no more is scored whole."""

# Prior variances in log-odds, before the amplitudes.
ITEM_PRIOR = 0.1
TERM_PRIOR = 0.03
TERM_CELL_PRIOR = 1.0
ITEM_CELL_PRIOR = 0.1
SHORT_LIST, SHORT_LIST_PRIOR = 30, 10.0
"""In a list of about so many items or fewer, an item's own priors are up to this many times higher."""
LEVEL_DECAY = 0.6
CELL_TERMS = 4
"""So many of an item's category values have cells with the context."""
OPEN_AFTER = 24
"""A cell's children open after this many outcomes in it. In a long list, so do an item's first cells."""
KEPT = 0.999
"""What each update leaves of a weight's evidence, so that it can follow a change."""
DRIFT = 3e-7
"""Added to each signal's variance at each outcome, for the same reason."""
AMPLITUDE_PRIOR, AMPLITUDE_STEP = 0.02, 0.2
LOWEST_AMPLITUDE, HIGHEST_AMPLITUDE = 0.1, 4.0

BONUS_GROWTH = 0.1
"""The share by which the exploration bonus rises for each e-fold of outcomes past MATURE."""
MATURE = 2000
TASTE_BONUS = 2.0
"""Multiplies the bonus of a context's cells with a category. Tastes have long tails, and a missed one stays so."""
EXPLORABLE = 500
"""With so many outcomes for each item, or a SHORT_LIST, all of an item's own uncertainty is a reason to try it."""
NOVICE = 16
TEMPERATURE = 0.02
"""In log-odds."""
SPREAD_SHARE = 1.0
"""Set so that estimated regret is near the true one."""

WORTH_PRIOR, WORTH_NOISE, WORTH_FLOOR = 2.0, 0.1, 0.005
"""Variances of a reward's logarithm: between items and within one until they are learned, and the least for a part."""
WORTH_BONUS = 2.0
LARGEST_ERROR = 1.5
"""Once an item has paid a few times, a reward counts as at most e to this power times what was expected."""
POSITION_MEMORY, POSITION_PSEUDO_COUNT, LEAST_POSITION_BIAS = 300, 10.0, 0.02
"""A slot's sums are over the outcomes in which about POSITION_MEMORY wins were expected."""
