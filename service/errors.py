"""The errors that a user sees, and wording that several messages share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import ssl

# By OpenSSL's X509_V_ERR code.
_STRICT_CHECKS = {
    85: "the certificate again with authorityKeyIdentifier=keyid",
    86: "the CA's certificate again with subjectKeyIdentifier=hash",
    89: "the CA's certificate again with basicConstraints=critical,CA:TRUE",
    92: "the CA's certificate again with keyUsage=critical,keyCertSign,cRLSign",
}


class SetupError(Exception):
    """A node cannot start, or a command cannot go on. The text says what was wrong, where, and what to do."""


class ApiError(Exception):
    """Raise it to answer a request with an error status and an RFC 9457 problem document."""

    def __init__(self, status: int, detail: str, field: str | None = None) -> None:
        self.status = status
        self.problem = detail
        self.field = field
        super().__init__(f"{field}: {detail}" if field else detail)


def certificate_fault(error: ssl.SSLCertVerificationError) -> str:
    """Why a certificate was refused, with the remedy if an older Python, or curl, would have accepted it."""
    remedy = _STRICT_CHECKS.get(error.verify_code)
    return error.verify_message + (f" (Python 3.13 and later require that: issue {remedy})" if remedy else "")


class InputError(Exception):
    """A table, a flag or a network that cannot be used. Its text says what, where and what to do."""


def listed(names: Iterable[str], most: int = 8) -> str:
    """Users' names for a message: quoted, with control characters escaped, and cut short."""
    names = list(names)
    shown = ", ".join(repr(name if len(name) <= 60 else name[:60] + "…") for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def printable(text: str) -> str:
    """Escapes control characters, so that users' text cannot move the cursor or change the colours."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)
