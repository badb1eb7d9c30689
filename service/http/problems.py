"""Errors as RFC 9457 problem documents."""

from __future__ import annotations

from http import HTTPStatus

import msgspec

from service.api.bodies import Problem
from service.errors import ApiError
from service.http.exchange import Reply

_HEADERS = {
    401: ((b"www-authenticate", b"Bearer"),),
    # The rest of these bodies is not parsed, so the connection cannot serve another request.
    408: ((b"connection", b"close"),),
    413: ((b"connection", b"close"),),
    429: ((b"retry-after", b"1"),),
    503: ((b"retry-after", b"1"),),
}


def problem(error: ApiError) -> Reply:
    document = Problem("about:blank", HTTPStatus(error.status).phrase, error.status, str(error), error.field)
    return Reply(
        error.status, msgspec.json.encode(document), b"application/problem+json", _HEADERS.get(error.status, ())
    )
