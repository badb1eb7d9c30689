"""Which columns hold the rewards, and which are features. Names are matched without case."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from service.errors import InputError, listed

LABEL = "label"
ITEM, REWARD, PROPENSITY = "item", "reward", "propensity"
REWARD_PREFIX, META_PREFIX, FEATURE_PREFIX = "reward:", "meta:", "feature:"


@dataclass(frozen=True)
class Roles:
    features: dict[str, str]
    """Their names, by column."""
    categories: frozenset[str]

    def is_certain(self, column: str) -> bool:
        """Whether the user has said that this column is a feature."""
        return column in self.categories or self.features[column] != column


@dataclass(frozen=True)
class LabelledRoles(Roles):
    label: str | None
    rewards: dict[str, str]
    """Column names by item."""


@dataclass(frozen=True)
class LogRoles(Roles):
    item: str
    reward: str
    propensity: str | None
    meta: dict[str, str]
    """Their names, by column."""

    @property
    def is_export(self) -> bool:
        return "exact" in self.meta.values()

    def is_certain(self, column: str) -> bool:
        return self.is_export or super().is_certain(column)


@dataclass(frozen=True)
class Layout:
    """What the user said about a table."""

    label: str | None = None
    reward_prefix: str | None = None
    ignore: Sequence[str] | None = None
    categories: Sequence[str] | None = None
    decimal: str | None = None
    item: str | None = None
    reward: str | None = None
    propensity: str | None = None

    def flags(self) -> list[str]:
        """How to say the same on the command line."""
        pairs = [("--label", self.label), ("--reward-prefix", self.reward_prefix), ("--decimal", self.decimal)]
        pairs += [("--item", self.item), ("--reward", self.reward), ("--propensity", self.propensity)]
        pairs += [("--ignore", name) for name in self.ignore or ()]
        pairs += [("--category", name) for name in self.categories or ()]
        return [f"{flag}={value}" for flag, value in pairs if value]

    def is_header(self, cells: Sequence[str]) -> bool:
        return self._has_labels(cells) or self._has_log(cells)

    def is_log(self, names: Sequence[str]) -> bool:
        if self.item or self.reward or self.propensity:
            return True
        if self.label or self.reward_prefix:
            return False
        ignored = set(map(_fold, self.ignore or ()))
        names = [name for name in names if _fold(name) not in ignored]
        return self._has_log(names) and (PROPENSITY in map(_fold, names) or not self._has_labels(names))

    def roles(self, names: Sequence[str]) -> LabelledRoles:
        if self.is_log(names):
            raise InputError(
                "this is a log, which has the reward of the shown item only. "
                "Give a table with a 'label' column, or with a 'reward:<item>' column for each item."
            )
        names, categories = self.kept(names)
        label = self._label(names)
        rewards = [name for name in names if name != label and self._item_of(name)]
        others = [name for name in names if name != label and name not in rewards]
        if label and rewards and not self.label:
            raise InputError(
                f"both {label!r} and {rewards[0]!r} could hold the rewards. Choose with --label or --reward-prefix."
            )
        if label:
            return LabelledRoles(_features(others), categories, label, {})
        if not rewards:
            raise InputError(self._no_rewards(names))
        by_item = {self._item_of(name): name for name in rewards}
        if twice := [name for name in rewards if by_item[self._item_of(name)] != name]:
            raise InputError(f"two columns hold the rewards of {self._item_of(twice[0])!r}. Remove one.")
        # Beside --reward-prefix a label would give the answer away, so it is no feature either.
        return LabelledRoles(_features(name for name in others if _fold(name) != LABEL), categories, None, by_item)

    def log_roles(self, names: Sequence[str]) -> LogRoles:
        if self.label or self.reward_prefix:
            raise InputError("--label and --reward-prefix are not for a log, which has --item and --reward.")
        names, categories = self.kept(names)
        if not (self.item or self.reward or self._has_log(names)):
            raise InputError(
                f"this is not a log, which has the columns 'item' and 'reward'. The columns are {listed(names, 20)}. "
                "If they have other names, give those with --item and --reward."
            )
        item, reward = find(self.item or ITEM, names, "--item"), find(self.reward or REWARD, names, "--reward")
        has_propensity = self.propensity or matching(PROPENSITY, names)
        propensity = find(self.propensity or PROPENSITY, names, "--propensity") if has_propensity else None
        if len({item, reward, propensity}) < 3:
            raise InputError("--item, --reward and --propensity must be three different columns.")
        others = [name for name in names if name not in (item, reward, propensity)]
        meta = {name: _fold(rest) for name in others if (rest := _after(META_PREFIX, name))}
        # Beside --reward, a column named 'reward' would give the answer away.
        features = _features(name for name in others if _fold(name) not in (ITEM, REWARD, PROPENSITY))
        return LogRoles(features, categories, item, reward, propensity, meta)

    def kept(self, names: Sequence[str]) -> tuple[list[str], frozenset[str]]:
        """The columns that are not ignored, and those that the user calls categories."""
        ignored = {find(name, names, "--ignore") for name in self.ignore or ()}
        categories = frozenset(find(name, names, "--category") for name in self.categories or ())
        return [name for name in names if name not in ignored], categories

    def _has_labels(self, names: Sequence[str]) -> bool:
        return _fold(self.label or LABEL) in map(_fold, names) or any(self._item_of(name.strip()) for name in names)

    def _has_log(self, names: Sequence[str]) -> bool:
        return {_fold(self.item or ITEM), _fold(self.reward or REWARD)} <= set(map(_fold, names))

    def _label(self, names: Sequence[str]) -> str | None:
        if self.label and self.reward_prefix:
            raise InputError("--label and --reward-prefix name two layouts. Give one of them.")
        if self.label or (not self.reward_prefix and LABEL in map(_fold, names)):
            return find(self.label or LABEL, names, "--label")
        return None

    def _item_of(self, name: str) -> str:
        return _after(self.reward_prefix or REWARD_PREFIX, name)

    def _no_rewards(self, names: Sequence[str]) -> str:
        if self.reward_prefix:
            return (
                f"--reward-prefix: no column starts with {self.reward_prefix!r}. The columns are {listed(names, 20)}."
            )
        return (
            f"no column is named 'label' or 'reward:<item>'. The columns are {listed(names, 20)}. "
            "Name the one that holds each row's right item with --label or, for a log, give --item and --reward."
        )


def feature_column(name: str) -> str:
    """The column under which a feature is written, so that it is read back as that feature."""
    folded = _fold(name)
    prefixes = (REWARD_PREFIX, META_PREFIX, FEATURE_PREFIX)
    return FEATURE_PREFIX + name if folded in (LABEL, ITEM, REWARD, PROPENSITY) or folded.startswith(prefixes) else name


def matching(wanted: str, names: Sequence[str]) -> list[str]:
    return [wanted] if wanted in names else [name for name in names if _fold(name) == _fold(wanted)]


def find(wanted: str, names: Sequence[str], flag: str) -> str:
    found = matching(wanted, names)
    if not found:
        raise InputError(f"{flag}: no column is named {wanted!r}. The columns are {listed(names, 20)}.")
    if len(found) > 1:
        raise InputError(f"{wanted!r} could be any of {listed(found)}. Give {flag} the exact name.")
    return found[0]


def _features(columns: Iterable[str]) -> dict[str, str]:
    by_name: dict[str, str] = {}
    for column in columns:
        name = _after(FEATURE_PREFIX, column) or column
        if not _after(META_PREFIX, column) and by_name.setdefault(name, column) != column:
            raise InputError(f"{by_name[name]!r} and {column!r} are the same feature. Rename or remove one.")
    return {column: name for name, column in by_name.items()}


def _after(prefix: str, name: str) -> str:
    return name[len(prefix) :].strip() if name[: len(prefix)].casefold() == prefix.casefold() else ""


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip().casefold())
