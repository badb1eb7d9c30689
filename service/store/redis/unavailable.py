"""The one error that callers of Redis see, and what each of redis-py's errors means."""

from __future__ import annotations

import ssl

from redis import exceptions

from service.errors import certificate_fault

_TRANSIENT = (exceptions.OutOfMemoryError, exceptions.ReadOnlyError, exceptions.ClusterDownError)
_TRANSIENT_CODES = ("BUSY ", "NOREPLICAS ", "UNBLOCKED ")


class Unavailable(Exception):
    """A command failed, or got no reply. With `maybe_done`, Redis may have run it all the same."""

    def __init__(self, reason: str, *, maybe_done: bool = False, lasting: bool = False) -> None:
        super().__init__(reason)
        self.maybe_done = maybe_done
        self.lasting = lasting
        """Waiting is unlikely to help, as with a wrong password."""


def unavailable(error: Exception, *, sent: bool) -> Unavailable:
    reason = str(error)[:200]
    if isinstance(error, exceptions.AuthenticationError):
        return Unavailable("the user name or password was refused", lasting=True)
    if isinstance(error, (exceptions.AskError, exceptions.TryAgainError)):
        return Unavailable("it is in a Cluster, which needs a redis+cluster:// URL", lasting=True)
    if isinstance(error, exceptions.ResponseError):
        return Unavailable(reason, lasting=not (isinstance(error, _TRANSIENT) or reason.startswith(_TRANSIENT_CODES)))
    if isinstance(cause := error.__cause__, ssl.SSLCertVerificationError):
        return Unavailable(f"its TLS certificate was refused: {certificate_fault(cause)}", lasting=True)
    return Unavailable(reason, maybe_done=sent and not isinstance(error, exceptions.BusyLoadingError))
