"""Markets: visitors, and what each item earns from each. They are simulated, or read from a table or a log.

`MARKETS` holds the simulated ones by name. Their expected rewards are known, so their oracle is exact.
"""

from collections.abc import Callable

from loadgen.markets.market import Market
from loadgen.markets.shops import shops
from loadgen.markets.synthetic import RECIPES

MARKETS: dict[str, Callable[[int | None, int | None, int], Market]] = {
    "shops": shops,
    **{recipe.name: recipe for recipe in RECIPES},
}
"""Each takes the rows and the nodes (None for its own default), and a seed."""
