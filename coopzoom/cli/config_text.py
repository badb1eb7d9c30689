"""The text of one node's commented config."""

from __future__ import annotations

import json
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass

from learner_core.setup import Feature, Item, ItemFeature, Peer, Settings, Setup

_COMMENT_COLUMN = 36
_LINE_WIDTH = 100
_PUBLIC_FIELDS = ("title", "price", "url")


@dataclass(frozen=True)
class Purpose:
    """The settings that differ between real visitors and a replay."""

    silence: str
    why: str
    window_s: int
    timeout_ms: int


LIVE = Purpose("zero", "This suits an app that reports only clicks or sales.", 600, 150)
# A replay takes all of the machine, and a peer that merely waits for a core must not count as down.
REPLAY = Purpose("ignore", 'This suits a replay. For an app that reports only clicks or sales, set "zero".', 600, 2000)


@dataclass(frozen=True)
class NetworkOptions:
    """What a network's configs hold besides the learners' setups."""

    purpose: Purpose
    addresses: Mapping[str, str]
    secrets: Mapping[frozenset[str], str]
    """The shared secret of each pair of nodes."""
    payloads: Mapping[str, Mapping[str, str | float]]


def config_text(node: Setup, options: NetworkOptions) -> str:
    sections = [
        f"# Start this node with: coopzoom serve {node.name}.toml\n"
        '# It holds secrets. Any key, secret or URL can be "env:NAME" or "file:PATH" instead.\n',
        _node(node.name, options),
        _learning(node.settings),
        _feedback(node.settings, options.purpose),
        "# What the app knows of a visitor, and sends as the context. Any value may be missing.",
        *map(_feature, node.features),
        *["# The fields of the items' payloads that describe them."] * bool(node.item_features),
        *map(_item_feature, node.item_features),
        "# What this node can show. An id is any text, and the payload comes back with it."
        if node.items
        else f"# The items come from a feed: coopzoom items {node.name}.toml FILE\n",
        *(_item(item, options, first=item is node.items[0]) for item in node.items),
        "# The nodes that this one cooperates with. Each lists this one too, with the same secret.",
        *(_peer(node, peer, options, first=peer is node.peers[0]) for peer in node.peers),
    ]
    return "\n".join(sections).rstrip() + "\n"


def _node(name: str, options: NetworkOptions) -> str:
    return (
        "[node]\n"
        + _line("name", name)
        + _line("listen", options.addresses[name])
        + _line("data_dir", "data", "relative to this file; holds the node's private Redis")
        + _line("# redis", "redis://127.0.0.1:6379/0", "a Redis of your own instead; replicas need one")
        + "# With no key the node listens on loopback only. Uncomment both to require Authorization: Bearer KEY.\n"
        + _line("# app_key", secrets.token_urlsafe(24), "opens recommend and feedback")
        + _line("# admin_key", secrets.token_urlsafe(24), "opens all of /v1")
    )


def _learning(settings: Settings) -> str:
    text = "[learning]\n" + _line(
        "algorithm", settings.algorithm, '"dcza-plus", "dcza-rank", or the paper\'s "dcza" or "clup"'
    )
    control = "that get best sellers or no peers" if settings.algorithm == "dcza-rank" else "answered at random"
    text += _line("holdout", settings.holdout, f"the share of requests {control}, to measure the gain")
    if not settings.needs_ranges:
        return text
    text += "# Practical values. With the paper's scales of 1, a node explores for millions of requests.\n"
    for key, comment in (
        ("explore_scale", "multiplies how long a cell explores and trains"),
        ("split_scale", "multiplies how many visitors split a cell"),
        ("alpha", "how smoothly rewards change with the context"),
        ("rho", "how much later each level splits"),
        ("horizon", "the paper's T: a higher one makes the grid finer"),
    ):
        if getattr(settings, key) != getattr(Settings(), key):
            text += _line(key, getattr(settings, key), comment)
    return text + _line("max_peer_items", settings.max_peer_items, "the most items that any peer has")


def _feedback(settings: Settings, purpose: Purpose) -> str:
    return (
        "[feedback]\n"
        '# "zero": no report means a reward of 0, and an event is learned when its window ends.\n'
        '# "ignore": the app reports every result, zeros too, and each is learned at once.\n'
        f"# {purpose.why}\n"
        + _line("silence", purpose.silence)
        + _line("window_s", purpose.window_s, "how long an event takes feedback")
        + _line("unit", "click", 'of rewards, costs and commissions, such as "EUR"; peers must agree')
        + _line("max_reward", settings.max_reward, "a higher reward is learned as this one")
    )


def _feature(feature: Feature) -> str:
    text = "[[features]]\n" + _line("name", feature.name) + _line("kind", feature.kind)
    if feature.min is not None:
        text += _line("min", feature.min, "values outside the range count as its ends") + _line("max", feature.max)
    return text + (_line("values", feature.values) if feature.values else "")


def _item_feature(feature: ItemFeature) -> str:
    return "[[item_features]]\n" + _line("name", feature.name) + _line("kind", feature.kind)


def _item(item: Item, options: NetworkOptions, first: bool) -> str:
    text = "[[items]]\n" + _line("id", item.id)
    if item.id in options.payloads:
        text += _line("payload", options.payloads[item.id])
    if item.cost or first:
        text += _line("cost" if item.cost else "# cost", item.cost, "of showing it here")
    if first:
        text += _line("# tags", ("sale",), "for exclude and only")
    return text


def _peer(node: Setup, peer: Peer, options: NetworkOptions, first: bool) -> str:
    lines = (
        ("name", peer.name, "its own node.name"),
        ("url", f"http://{options.addresses[peer.name]}", "left out: it may call us, and we never call it"),
        ("secret", options.secrets[frozenset((node.name, peer.name))], ""),
        ("share", "all", "or a list of the features that it may see"),
        ("commission", peer.commission, "we pay this for each of its items that we show"),
        ("timeout_ms", options.purpose.timeout_ms, "after this, the visitor gets one of our own items"),
    )
    text = "[[peers]]\n" + "".join(_line(key, value, comment if first else "") for key, value, comment in lines)
    if node.settings.algorithm == "dcza-rank":
        text += _line("payload_fields", _PUBLIC_FIELDS, 'all that it gets of our payloads, or "all"' * first)
    if peer.bids:
        text += _line("bids", True, "it sees a request before we choose, and offers its best items" * first)
        text += _line("max_slots", peer.max_slots, "the most slots of a page that its bids may win" * first)
    elif first and not node.settings.needs_ranges:
        text += _line("# bids", True, "earns more, but it then sees requests that it does not win")
    if peer.share_viewed:
        text += _line("share_viewed", peer.share_viewed, "it sees these of the items that a visitor viewed" * first)
    if peer.revenue_share or first:
        key = "revenue_share" if peer.revenue_share else "# revenue_share"
        text += _line(key, peer.revenue_share or 0.1, "we also pay this share of the reward" * first)
    if first:
        text += _line("# min_commission", peer.commission, "we decline its calls that offer less")
    return text


def _line(key: str, value: object, comment: str = "") -> str:
    line = f"{key} = {_toml(value)}"
    return f"{line:{_COMMENT_COLUMN - 2}}  # {comment}\n" if comment else line + "\n"


def _toml(value: object) -> str:
    if isinstance(value, str):
        # JSON's escapes are TOML's too, but it leaves some unprintable characters as they are.
        quoted = json.dumps(value, ensure_ascii=False)
        return re.sub(
            r"[^ -~]", lambda found: found[0] if found[0].isprintable() else f"\\U{ord(found[0]):08X}", quoted
        )
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, tuple):
        entries = [_toml(entry) for entry in value]
        inline = f"[{', '.join(entries)}]"
        return inline if len(inline) <= _LINE_WIDTH else "[\n" + "".join(f"    {entry},\n" for entry in entries) + "]"
    return str(value).lower() if isinstance(value, bool) else repr(value)
