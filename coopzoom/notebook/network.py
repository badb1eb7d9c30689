"""A network of learners on the user's own contexts and rewards."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopzoom.notebook import arguments
from coopzoom.notebook.features import read_columns, read_features
from coopzoom.notebook.frames import read_frame
from coopzoom.notebook.items import check_used, declare_item_features, read_items
from coopzoom.notebook.rewards import read_rewards
from learner_core.setup import MAX_PEERS, Algorithm, Item, ItemFeature, Peer, Settings, Setup
from loadgen.markets.market import COMMISSION, Market
from loadgen.simulation import simulate as simulator
from loadgen.simulation.result import Simulated


@dataclass(frozen=True, eq=False)
class Simulation:
    """Each array has an entry for each row. Shares are None, and `regret` is NaN, where the oracle is unknown."""

    oracle_share: float | None
    """The expected net reward ÷ that of always making the best choice in the network."""
    alone_share: float | None
    """The same for nodes that have no peers and know every reward."""
    node: NDArray[Any] = field(repr=False)
    """The one that the visitor came to."""
    owner: NDArray[Any] = field(repr=False)
    """The node whose item was shown."""
    item: NDArray[Any] = field(repr=False)
    phase: NDArray[np.str_] = field(repr=False)
    probability: NDArray[np.float64] = field(repr=False)
    """Of the visited node's choice, which is an own item or a peer."""
    reward: NDArray[np.float64] = field(repr=False)
    net_reward: NDArray[np.float64] = field(repr=False)
    """The reward, less the own item's cost or the commission."""
    regret: NDArray[np.float64] = field(repr=False)
    """The oracle's expected net reward, less that of the item shown."""
    estimated_regret: NDArray[np.float64] = field(repr=False)
    """What the visited node believed that it was forgoing."""

    def to_dict(self) -> dict[str, NDArray[Any]]:
        """The arrays by name, as `pandas.DataFrame` takes them."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def simulate(
    contexts: Any,
    reward: Any,
    items: Mapping[str, Iterable[Any]],
    *,
    expected: Any = None,
    features: Any = None,
    item_features: Mapping[str, str] | None = None,
    algorithm: Algorithm = "dcza-plus",
    commission: float = COMMISSION,
    max_reward: float | None = None,
    delay: int = 0,
    solo: bool = False,
    seed: int = 1,
    bids: bool = False,
) -> Simulation:
    """Sends each row of `contexts` to the nodes in turn. Every node may call every other, for `commission`.

    With `bids`, nodes of dcza-plus and dcza-rank ask their peers for bids before they choose.

    `contexts` is a data frame, an array, a list of rows or a dict of lists. `items` gives each node's name a list of
    ids, or a dict of costs by id. `reward` is a function of (context, item), called only for the item shown, or a table
    with a column for each item. `expected` gives the mean rewards in either form, for the oracle and the regret.
    Payloads, `item_features` and `features` are as for `create_learner`; with no `features`, every column is one. Bad
    input raises `ValueError`.
    """
    frame = read_frame("contexts", contexts)
    declared, columns = read_columns(frame, None if features is None else read_features(features))
    commission = arguments.amount("commission", commission)
    seed, delay = arguments.count("seed", seed), arguments.count("delay", delay)
    settings = arguments.read_settings(algorithm, len(declared), frame.rows, 1.0 if max_reward is None else max_reward)
    described = declare_item_features(item_features, settings)
    catalogues = _catalogues(items, described, settings)
    ids = {item.id: id for catalogue in catalogues.values() for id, item in catalogue.items()}
    top = None if max_reward is None else settings.max_reward
    rewards = read_rewards(reward, expected, frame, list(ids.values()), top)
    settings = replace(settings, max_reward=rewards.top, max_peer_items=max(map(len, catalogues.values())))
    everyone = [Peer(name, commission, bids=bool(bids)) for name in catalogues]
    peers = {name: tuple(peer for peer in everyone if peer.name != name) for name in catalogues}
    network = [
        Setup(name, declared, tuple(own.values()), peers[name], settings, described) for name, own in catalogues.items()
    ]
    market = Market("contexts", frame.rows, declared, columns, tuple(ids), rewards)
    found = simulator.simulate(market, network, seed, delay=delay, solo=bool(solo))
    return _simulation(found, np.array(list(catalogues), object), np.array(list(ids.values()), object))


def _catalogues(items: object, declared: Sequence[ItemFeature], settings: Settings) -> dict[str, dict[Any, Item]]:
    if not isinstance(items, Mapping) or not items or not all(isinstance(name, str) for name in items):
        raise ValueError(
            'items must give each node\'s name its items, as in {"books": ["atlas"], "outdoor": ["tent"]}, '
            f"not {arguments.shown(items)}."
        )
    if len(items) > MAX_PEERS + 1:
        raise ValueError(f"items names {len(items)} nodes, and a node has at most {MAX_PEERS} peers. Name fewer.")
    catalogues = {name: read_items(f"items[{name!r}]", own, declared, settings) for name, own in items.items()}
    check_used(declared, [item for own in catalogues.values() for item in own.values()])
    return catalogues


def _simulation(found: Simulated, nodes: NDArray[Any], ids: NDArray[Any]) -> Simulation:
    steps = found.steps
    return Simulation(
        oracle_share=found.score.oracle_share,
        alone_share=found.score.alone_share,
        node=np.resize(nodes, found.score.rows),
        owner=nodes[steps.node],
        item=ids[steps.item],
        phase=steps.phase,
        probability=steps.probability,
        reward=steps.reward,
        net_reward=steps.net_reward,
        regret=steps.regret,
        estimated_regret=steps.estimated_regret,
    )
