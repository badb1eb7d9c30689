"""The first node's cells over two features, coloured by its best choice, beside the oracle's choices."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

from learner_core.algorithms import inspect
from learner_core.context import Context
from learner_core.learner import Learner
from learner_core.setup import Feature, Floats, Indexes, Setup
from loadgen.markets.market import Market
from loadgen.simulation.score import Menu

_PIXELS = 128  # a side; a power of two, so that DCZA's cubes end between pixels
_MAX_VALUES = 20
_MAX_STRIPS = 16  # of overlapping cells: more lines would hide the colours
_MAX_DOTS = 6000
_MAX_LETTERS = 24
_TICKS = 5
_OTHERS = (0.85, 0.85, 0.85, 1.0)


class _Axis:
    """Places a feature's values between 0 and 1."""

    def __init__(self, feature: Feature) -> None:
        self.feature, self._low, self._high = feature, feature.min or 0.0, feature.max or 0.0
        self._values = feature.values[:_MAX_VALUES]
        count = len(self._values) or _PIXELS
        self.borders = np.linspace(0, 1, count + 1)
        self._middles = (np.arange(count) + 0.5) / count
        self.samples: Sequence[float | str] = self._values or self._at(self._middles)

    def place(self, values: Sequence[float | str]) -> Floats:
        """NaN for a value that is missing or not shown. Those of a category are spread over its strip."""
        if not self._values:
            return (np.array(values, np.float64) / 2 - self._low / 2) / (self._high / 2 - self._low / 2)
        strips: Floats = np.array([self._values.index(value) if value in self._values else np.nan for value in values])
        jitter = np.random.default_rng(list(self.feature.name.encode())).random(len(strips))
        return (strips + jitter) / len(self._values)

    def edges(self, learner: Learner) -> Floats:
        return self.borders if self._values else self.place(inspect(learner).edges(self.feature, _MAX_STRIPS))

    def ticks(self) -> tuple[Floats, list[str]]:
        if self._values:
            return self._middles, [_short(value) for value in self._values]
        places = np.linspace(0, 1, _TICKS)
        return places, [f"{value:.4g}" for value in self._at(places)]

    def _at(self, places: Floats) -> list[float]:
        return [self._low * (1 - place) + self._high * place for place in places.tolist()]


def draw_partition(learned: Axes, true: Axes, market: Market, network: Sequence[Setup], learner: Learner) -> None:
    x, y = map(_Axis, market.features)
    home = network[0]
    grid: list[Context] = [{x.feature.name: a, y.feature.name: b} for b, a in itertools.product(y.samples, x.samples)]
    explain, candidates = inspect(learner).explain, learner.setup.candidates
    believed = [int(np.argmax([estimate.net for estimate in explain(context, candidates)])) for context in grid]
    # The last rows, as tastes may have changed since the first.
    rows = np.arange(max(market.scored_from, market.rows - _MAX_DOTS), market.rows)
    best = _oracle(market, network, rows)

    palette = colormaps["tab10"]
    counts = Counter(believed) + Counter(best)
    colours = {choice: palette(n) for n, choice in enumerate(sorted(dict(counts.most_common(palette.N))))}
    pixels = np.reshape([colours.get(choice, _OTHERS) for choice in believed], (len(y.samples), -1, 4))
    learned.imshow(pixels, origin="lower", extent=(0, 1, 0, 1), aspect="auto", interpolation="nearest")
    learned.add_collection(LineCollection(_walls(learner, grid, x, y), colors="white", linewidths=0.5, alpha=0.6))
    across, up = (axis.place(column[rows].tolist()) for axis, column in zip((x, y), market.columns, strict=True))
    true.scatter(across, up, s=9, c=[colours.get(choice, _OTHERS) for choice in best], linewidths=0)

    for axes, title in ((learned, f"{home.name}'s best choice at the end"), (true, "The oracle's choice for it")):
        axes.set(title=title, xlabel=_short(x.feature.name), ylabel=_short(y.feature.name), xlim=(0, 1), ylim=(0, 1))
        axes.set_xticks(*x.ticks(), rotation=45 if x.feature.values else 0)
        axes.set_yticks(*y.ticks())
    names = [f"own {_short(item.id)}" for item in home.items] + [f"peer {peer.name}" for peer in home.peers]
    keys = [Patch(color=colour, label=names[choice]) for choice, colour in colours.items()]
    keys += [Patch(color=_OTHERS, label="others")] * (len(counts) > len(colours))
    true.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)


def _oracle(market: Market, network: Sequence[Setup], rows: Indexes) -> list[int]:
    home = network[0]
    menu = Menu(home, network, market)
    places = (market.rewards.expected(rows, menu.item) * menu.keep - menu.price).argmax(1).tolist()
    return [place if place < menu.own else home.peer_choice[network[menu.node.item(place)].name] for place in places]


def _walls(learner: Learner, grid: Sequence[Context], x: _Axis, y: _Axis) -> list[list[tuple[float, float]]]:
    keys = [inspect(learner).cell_key(context) for context in grid]
    if keys[0] is None:
        return [[(a, 0), (a, 1)] for a in x.edges(learner)] + [[(0, b), (1, b)] for b in y.edges(learner)]
    numbers: dict[Hashable, int] = {}
    cells = np.reshape([numbers.setdefault(key, len(numbers)) for key in keys], (len(y.samples), -1))
    xs, ys = x.borders.tolist(), y.borders.tolist()
    upright = [[(xs[i + 1], ys[j]), (xs[i + 1], ys[j + 1])] for j, i in np.argwhere(np.diff(cells, axis=1))]
    return upright + [[(xs[i], ys[j + 1]), (xs[i + 1], ys[j + 1])] for j, i in np.argwhere(np.diff(cells, axis=0))]


def _short(text: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= _MAX_LETTERS else text[: _MAX_LETTERS - 1] + "…"
