"""What a config must satisfy beyond its types. No message repeats a secret or a URL, which may hold one."""

from __future__ import annotations

import ipaddress
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from urllib.parse import urlsplit

from learner_core.setup import MAX_CATALOGUE, MAX_FEATURES, MAX_ITEMS, PLACEMENT
from service.config.fields import check_item, check_text
from service.config.placements import check_rules, conditions_of
from service.config.schema import Config, FeatureSection, PeerSection, listed
from service.errors import ApiError

REDIS_SCHEMES = ("redis", "rediss", "redis+sentinel", "rediss+sentinel", "redis+cluster", "rediss+cluster", "unix")
_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,62}")


def check(config: Config) -> None:
    _check_node(config)
    _check_unique("features", "name", [feature.name for feature in config.features])
    _check_unique("item_features", "name", [feature.name for feature in config.item_features])
    _check_unique("peers", "name", [peer.name for peer in config.peers])
    for index, feature in enumerate(config.features):
        _check_feature(f"features[{index}]", feature, config.learning.algorithm)
    for index, item_feature in enumerate(config.item_features):
        check_text(f"item_features[{index}].name", item_feature.name)
    _check_items(config)
    _check_placements(config)
    for index, peer in enumerate(config.peers):
        _check_peer(f"peers[{index}]", peer, config)


def _require(holds: object, key: str, problem: str) -> None:
    if not holds:
        raise ApiError(422, problem, key)


def _check_node(config: Config) -> None:
    node = config.node
    _check_name("node.name", node.name)
    address = re.fullmatch(r"([A-Za-z0-9_.-]+|\[[0-9a-fA-F:.]+\]):([0-9]{1,5})", node.listen)
    _require(address and 0 < int(address[2]) < 65536, "node.listen", 'must be HOST:PORT, such as "127.0.0.1:8001"')
    _require(
        node.app_key or node.admin_key or _is_loopback(config.address[0]),
        "node.listen",
        "with no key set a node listens on loopback only; set node.app_key and node.admin_key, or use 127.0.0.1",
    )
    for key, value in (("node.app_key", node.app_key), ("node.admin_key", node.admin_key)):
        for text in listed(value):
            _require(re.fullmatch(r"[!-~]+", text), key, "must be printable ASCII without spaces")
    if node.redis is not None:
        _require(
            node.redis.partition("://")[0] in REDIS_SCHEMES,
            "node.redis",
            f"must start with one of {', '.join(f'{scheme}://' for scheme in REDIS_SCHEMES)}, "
            "or be left out for a private server",
        )


def _check_name(key: str, name: str) -> None:
    _require(_NAME.fullmatch(name), key, "must be 1 to 63 of a-z, 0-9, _ and -, and start with a letter or digit")


def _check_unique(section: str, key: str, values: Sequence[str]) -> None:
    first: dict[str, int] = {}
    for index, value in enumerate(values):
        earlier = first.setdefault(value, index)
        _require(earlier == index, f"{section}[{index}].{key}", f"{value!r} is taken by {section}[{earlier}]")


def _check_items(config: Config) -> None:
    _require(
        len(config.items) <= MAX_ITEMS,
        "items",
        f"a config lists at most {MAX_ITEMS:,}. A node with "
        f'algorithm = "dcza-rank" takes {MAX_CATALOGUE:,} from a table, with `coopzoom items`',
    )
    _check_unique("items", "id", [item.id for item in config.items])
    owners = {item.id: item.id for item in config.items}
    for index, item in enumerate(config.items):
        check_item(item.id, item.tags, item.payload, f"items[{index}].", item.variants)
        for variant in item.variants:
            owner = owners.setdefault(variant, item.id)
            _require(owner == item.id, f"items[{index}].variants", f"{variant!r} already stands for the item {owner!r}")


def _check_placements(config: Config) -> None:
    _check_unique("placements", "name", [placement.name for placement in config.placements])
    for index, placement in enumerate(config.placements):
        _check_name(f"placements[{index}].name", placement.name)
        at = f"placements[{index}]."
        check_rules(at, conditions_of(placement.require, f"{at}require"), placement.pin)
    if config.placements:
        is_free = all(feature.name != PLACEMENT for feature in config.features)
        _require(is_free, "features", f"{PLACEMENT!r} is the feature that [[placements]] make; remove or rename it")
        _require(len(config.features) < MAX_FEATURES, "features", f"may be {MAX_FEATURES - 1} beside the placements")


def _check_feature(at: str, feature: FeatureSection, algorithm: str) -> None:
    check_text(f"{at}.name", feature.name)
    needed = ("min", "max") if feature.kind == "number" else ("values",)
    for key in ("min", "max", "values"):
        given = getattr(feature, key) not in (None, ())
        _require(key in needed or not given, f"{at}.{key}", f"does not apply to a {feature.kind}; remove it")
        _require(
            given or key not in needed or algorithm not in ("dcza", "clup"),
            f"{at}.{key}",
            f'{algorithm} needs it for {feature.name!r}; add it, or use algorithm = "dcza-plus"',
        )
    if feature.min is not None and feature.max is not None:
        _require(feature.min < feature.max, f"{at}.max", "must be above min")
    try:
        feature.feature()
    except ValueError as error:
        raise ApiError(422, str(error), f"{at}.values") from None


def _check_peer(at: str, peer: PeerSection, config: Config) -> None:
    _check_name(f"{at}.name", peer.name)
    _require(peer.name != config.node.name, f"{at}.name", "is this node's own name; give the peer's node.name")
    _require(peer.name != "own", f"{at}.name", 'cannot be "own", which metrics use for own items')
    # Python reads an environment variable's stray bytes as surrogates, which could not be signed with.
    _require(not re.search(r"[\ud800-\udfff]", "".join(listed(peer.secret))), f"{at}.secret", "must be UTF-8 text")
    if peer.url is not None:
        _require(_is_http(peer.url), f"{at}.url", 'must be like "https://HOST:PORT", with no query')
    _require(
        peer.share is not None or not peer.is_called,
        f"{at}.share",
        'is required with url: list the features it may see, or "all". To ask it for no items, set calls = false',
    )
    _check_referrals(at, peer, config)
    _require(
        peer.payload_fields is not None or config.learning.algorithm != "dcza-rank",
        f"{at}.payload_fields",
        "is required with dcza-rank, as a feed may hold purchase prices: "
        'list the fields of our payloads that this peer may get, or "all"',
    )
    _check_shared_names(at, peer, config)


def _check_referrals(at: str, peer: PeerSection, config: Config) -> None:
    if peer.referral_share:
        key = f"{at}.referral_share"
        _require(peer.is_called, key, "needs url, and calls left at true, as we ask this peer for its items")
        _require(
            not (peer.commission or peer.revenue_share), key, "excludes commission and revenue_share; keep one deal"
        )
    if peer.max_referral_share:
        _require(peer.url, f"{at}.url", "is required with max_referral_share, to deliver sales")
    if peer.referral_share or peer.max_referral_share:
        problem = f'must be money, such as "EUR", as {at} has referrals'
        _require(config.feedback.unit.casefold() != "click", "feedback.unit", problem)


def check_given(config: Config, raw: Mapping[str, Any]) -> None:
    """For a key that must be written out, though it has a default."""
    if any(peer.referral_share or peer.max_referral_share for peer in config.peers):
        problem = "is required with referrals: give the most that one showing is likely to earn"
        _require("max_reward" in raw.get("feedback", ()), "feedback.max_reward", problem)


def _check_shared_names(at: str, peer: PeerSection, config: Config) -> None:
    features, item_features = [f.name for f in config.all_features()], [f.name for f in config.item_features]
    _check_declared(f"{at}.share", peer.share if isinstance(peer.share, tuple) else (), "a feature", features)
    _check_declared(f"{at}.share_viewed", peer.share_viewed, "an item feature", item_features)
    _check_declared(f"{at}.rename", peer.rename, "one of our features or item features", features + item_features)
    for ours, theirs in peer.rename.items():
        check_text(f"{at}.rename.{ours}", theirs)
    for declared, shared in ((features, config.shared_features(peer)), (item_features, peer.share_viewed)):
        first: dict[str, str] = {}
        for ours in (name for name in declared if name in shared or name in peer.rename):
            theirs = peer.rename.get(ours, ours)
            other = first.setdefault(theirs, ours)
            _require(other == ours, f"{at}.rename", f"{other!r} and {ours!r} would both be {theirs!r}; keep them apart")


def _check_declared(key: str, names: Iterable[str], what: str, declared: Sequence[str]) -> None:
    for name in names:
        _require(name in declared, key, f"{name!r} is not {what}; declared: {', '.join(declared) or 'none'}")


def _is_http(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return (
            parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0 and not set("?# ") & {*url}
        )
    except ValueError:
        return False


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
