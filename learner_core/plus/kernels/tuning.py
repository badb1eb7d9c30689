"""The model's constants: one set, tuned together on six labelled tables and six simulated markets."""

SPLIT_AFTER = 32
"""A feature's interval splits after this many values, and a joint cell opens its children after this many outcomes."""
LEVELS = 6
JOINT_LEVELS = 4
"""For pairs and the whole context. The pair of a node with just two features goes as deep as they do."""
MAX_PAIRS = 120
ZOOM_SHARE = 0.9
"""Joint cells stop opening at this share of the cell limit, so that a new feature or value still finds room."""

# Prior variances, in log-odds. The first two, and the curves', are shared out among the features or the pairs.
SINGLE_PRIOR = 0.7
PAIR_PRIOR = 0.5
WHOLE_PRIOR = 0.25
LEVEL_DECAY = 0.55
INTERCEPT_PRIOR = 2.2
SLOPE_PRIOR = 15.0
CURVE_PRIOR = 1.1

SCALE_FROM = 2000
"""A feature's mean and deviation are fixed after this many values, so that its slopes keep their meaning."""
WINDOW = 256
STRIDES = (1, 64, 4096)
"""A tree keeps a WINDOW of every value, of every 64th and of every 4,096th. The longer ones span a daily cycle."""
CROWDED = 1 / 8
"""A leaf that cannot split gets a range of its own when it holds this share of a window: 8 times its due."""
MAX_RANGES, MAX_EXTRA_RANGES = 4, 16
"""For one feature, and beyond the first for all features together."""
MOVED_FADE = 0.1
"""What is left of all evidence when all traffic moves to a new range."""
Z_CLIP = 3.0
Z_RANGE = 3.46
"""√12: a uniform feature then spans a range of 1."""
CURVED = 16
"""So many number features get a squared term, as the linear block's cost grows with the square of its terms."""
CURVE_CLIP = 4.0
MIN_CURVATURE = 1e-4

AMPLITUDE_PRIOR, ALL_CELLS_PRIOR = 0.006, 0.02
"""The variance of an amplitude's logarithm. That of all cells together weighs them against the linear block."""
AMPLITUDE_STEP = 0.3
LOWEST_AMPLITUDE, HIGHEST_AMPLITUDE = 0.1, 3.0

OWN_BONUS = 1.3
PEER_BONUS = 1.6
"""In standard deviations. A peer gets more, as it improves while it is being tried."""
BONUS_GROWTH = 0.1
"""Added to the bonus's factor for each e-fold of outcomes past MATURE, and for each e-fold of neglect."""
MATURE = 2000
TEMPERATURE = 0.07
"""As a share of the leading choice's uncertainty."""
NOVICE = 16
"""A choice can have all the traffic only once it has this many outcomes. One that is added to a trained node needs
this many rewards, or the outcomes in which a usual choice would have earned them."""
NEWCOMER_BONUS = 4.0
"""In log-odds. A choice that starts from the usual would otherwise be given up before it could have paid."""
TRAINED_FROM = 200
"""From this many outcomes on, a new choice starts from what the others earn. Each counts by at most so many."""
SPREAD_SHARE = 0.7
"""Independent weights overstate the variance of their sum. Set so that estimated regret is near the true one."""
SHORTFALL, CALIBRATION_PRIOR = 2.0, 1.0
"""The spread shrinks while expected rewards exceed earned ones by the first factor. The second is added to both."""

CEILING_WINS = 8
"""With this many rewards, a choice's intercept is half from data and half from the prior."""
LEAP = 2.0
"""A reward is learned as at most this many times the ceiling, or its own choice's recent peak."""
PEAK_FADE = 0.9
"""What each reward leaves of its choice's peak, so that a large order is believed only if another follows soon."""
LEAPS_IN_A_ROW = 4
"""So many rewards in a row of over LEAP times the ceiling mean that all rewards have changed their scale."""
MAX_WEIGHT = 20.0
PATIENCE = 500
"""A peer's training outcomes count by half when there have been this many."""
MEMORY = 2000
"""Running sums are over about this many outcomes."""
PSEUDO_COUNT = 10.0
"""Added to both sides of a ratio of running sums, so that it starts at 1."""
CLAIM_SHARE = 0.85
CLAIM_WEIGHT = 2.5
MOST_TRUST, MOST_DOUBT = 9.0, 6.0
"""In log-odds. They bound how long a peer can live on its record."""
DOUBT_PENALTY = 0.35
"""The share of its bonus that a doubted peer loses, or the variance that its useless claims leave would earn calls."""
BID_WEIGHT = 4.0
"""A bid's worth counts as this many outcomes of its peer, as it has none of a reward's noise."""
BID_FADE_EVERY, BID_FADE = 200, 0.9
"""A peer's bids change as it learns, so the evidence from them fades faster than that from rewards."""
MISS_MEMORY = 200
MARGIN = 2.5
"""A peer is asked if its best bid could win by being so many times its usual miss better than expected."""
LEAST_POSITION_BIAS = 0.02
FIRST_MEMORY, FIRST_PSEUDO_COUNT = 200, 2.0
"""For a choice's sums in a page's first slot. They are over fewer outcomes, as its estimate moves."""

AGE_STEP, AGE_FADE = 1.2, 0.9
"""Each time that the outcomes grow by the first factor, all evidence is multiplied by the second."""
NEWS_FROM = 1000
NEWS_FADE = 0.1
DROP = 0.5
"""The alarm tests for a fall to this share of the expected reward."""
ALARM = 8.0
MAX_SURPRISE = 2.0
ALARM_KEEPS, ALARM_FADE = 0.2, 0.25
"""What an alarm leaves of the choice's weights, and of the other choices' evidence."""
