"""Turns a table's rows into outcomes for the log. Each is checked first, as a bad log entry cannot be removed."""

from __future__ import annotations

import contextlib
import datetime
import sys
from collections.abc import Callable, Iterator
from typing import Annotated, Any, get_args

import msgspec
from msgspec import Meta

from learner_core.context import category, number
from learner_core.impression import MAX_SCOPE, Phase
from learner_core.settle import reward_to_learn
from learner_core.setup import MAX_PEERS, MAX_TEXT_BYTES, Setup
from service.api.sales import MAX_SUM
from service.config.fields import MAX_COUNT, Text
from service.errors import InputError, listed
from service.ops.transfer.exact import Exact
from service.ops.transfer.rows import EPOCH, MILLISECOND
from service.store.records import Imported
from service.tables import Logged, LogTable

_Count = Annotated[int, Meta(ge=0, le=sys.maxsize)]
_Answers = Annotated[dict[Text, _Count | None], Meta(max_length=MAX_PEERS)]
_Bids = Annotated[dict[Text, Annotated[float, Meta(ge=0)]], Meta(max_length=MAX_PEERS)]
_PHASES = get_args(Phase)
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
_FOLDED_BYTES = 3 * MAX_TEXT_BYTES


def outcomes_of(table: LogTable, setup: Setup) -> Iterator[tuple[int, Imported]]:
    """The outcomes of the rows that have a reward, in the file's order, each with its rank in time."""
    for count, logged in enumerate(table.records()):
        if logged.reward is not None:
            try:
                yield (
                    count if table.time_ranks is None else int(table.time_ranks[count]),
                    _outcome(logged, logged.reward, setup),
                )
            except InputError as error:
                raise InputError(f"{table.name}: row {logged.row}, {error}") from None


def _outcome(logged: Logged, reward: float, setup: Setup) -> Imported:
    outcome = Imported(logged.context, logged.item, reward, logged.propensity)
    for name, (field, read, wanted) in _META.items():
        if (text := logged.meta.get(name)) is not None:
            try:
                setattr(outcome, field, read(text))
            except (ValueError, KeyError, msgspec.DecodeError):
                raise _bad_cell(name, text, wanted) from None
    if outcome.peer and outcome.caller:
        raise InputError("columns 'meta:peer' and 'meta:caller' are both filled. A node never forwards a peer's call.")
    if "sale" in logged.meta:
        outcome.reward = reward_to_learn(_amount(logged, "revenue_share"), reward, _amount(logged, "sale"))
    if text := logged.meta.get("exact"):
        try:
            _make_exact(outcome, msgspec.json.decode(text, type=Exact), setup)
        except (ValueError, RecursionError, msgspec.DecodeError):
            raise _bad_cell("exact", text, "as an export wrote it, with the config's kinds of feature") from None
    outcome.context = dict(sorted(outcome.context.items()))  # the columns' order is no part of a file's identity
    return outcome


def _amount(logged: Logged, name: str) -> float:
    text = logged.meta.get(name, "0")
    with contextlib.suppress(ValueError):
        if 0 <= (amount := float(text.replace(",", "."))) <= MAX_SUM:  # as a spreadsheet may have saved it
            return amount
    raise _bad_cell(name, text, "a number from 0")


def _bad_cell(name: str, text: str, wanted: str) -> InputError:
    return InputError(
        f"column 'meta:{name}' holds {listed([text])}, and must be {wanted}. Correct it, or --ignore the column."
    )


def _make_exact(outcome: Imported, exact: Exact, setup: Setup) -> None:
    outcome.item = _text(exact.item or outcome.item)
    outcome.event_id = _text(exact.event_id) if exact.event_id else outcome.event_id
    for name, value in exact.context.items():
        if setup.is_number.get(name):
            outcome.context[name] = number(value)
        elif name in setup.is_number:
            outcome.context[name] = _text(value, _FOLDED_BYTES) if isinstance(value, str) else category(value)


def _text(text: str, most_bytes: int = MAX_TEXT_BYTES) -> str:
    if len(text.encode()) > most_bytes:
        raise ValueError
    return text


def _integer_parser(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        value = float(text)  # a data frame writes 2.0 in a column that has gaps
        if not (value.is_integer() and least <= value <= most):
            raise ValueError
        return int(value)

    return read


def _time(text: str) -> int | None:
    """Unix ms, or None if unreadable. That is no error, as the time only serves to tell events apart."""
    try:
        time = datetime.datetime.fromisoformat(text)
        return (time.replace(tzinfo=time.tzinfo or datetime.UTC).astimezone(datetime.UTC) - EPOCH) // MILLISECOND
    except (ValueError, OverflowError):
        return None


_SHORT = f"at most {MAX_TEXT_BYTES} bytes"
# By column: the outcome's field, how to read it, and what it must be.
_META: dict[str, tuple[str, Callable[[str], Any], str]] = {
    "event_id": ("event_id", _text, _SHORT),
    "time": ("shown_ms", _time, "a time"),
    "slot": ("slot", _integer_parser(0, MAX_COUNT - 1), f"a whole number from 0 to {MAX_COUNT - 1}"),
    "phase": ("phase", lambda text: _PHASES[_PHASES.index(text.lower())], f"one of {listed(_PHASES)}"),
    "peer": ("peer", _text, _SHORT),
    "caller": ("caller", _text, _SHORT),
    "scope": ("scope", _integer_parser(1, MAX_SCOPE), f"a whole number from 1 to {MAX_SCOPE:,}"),
    "answers": ("answers", msgspec.json.Decoder(_Answers).decode, "a JSON object of counts"),
    "best_guess": ("best_guess", lambda text: _TRUTH[text.lower()], "true or false"),
    "estimate": ("estimate", number, "a number"),
    "is_bid": ("is_bid", lambda text: _TRUTH[text.lower()], "true or false"),
    "upper_bound": ("upper_bound", number, "a number"),
    "bids": ("bids", msgspec.json.Decoder(_Bids).decode, "a JSON object of rewards"),
}
