"""What a call to a node raises."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator


class NodeError(Exception):
    """A call failed. Unless it is a `NodeUnavailable`, the same call would fail again."""

    def __init__(self, message: str, status: int | None = None, field: str | None = None) -> None:
        super().__init__(message)
        self.status = status
        """The HTTP status; None if no reply came."""
        self.field = field
        """The part of the request at fault, such as `context.age`."""


class NodeUnavailable(NodeError):
    """The node gave no answer in time, or asked to be called later. It may have acted on the call all the same."""

    retry_after_s: float | None = None
    """How long the node asked the client to wait."""
    event_id: str | None = None
    """The id of a failed `recommend`. With it, ask again for the same items, or report them as not shown."""


@contextlib.contextmanager
def allow_absent() -> Iterator[None]:
    """Ignores the node's word that it has nothing under the path's id. A 404 for a wrong path is still an error."""
    try:
        yield
    except NodeError as error:
        if (error.status, error.field) != (404, "id"):
            raise
