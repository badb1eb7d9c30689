"""Small markets to test with."""

import numpy as np

from loadgen.markets.market import Labels, Market


def labelled(labels, items="abc", features=(), columns=()):
    return Market("table", len(labels), features, columns, tuple(items), Labels(np.array(labels)))
