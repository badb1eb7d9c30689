"""What an operator reads about peers."""

from __future__ import annotations

from service.api.peers import Peers
from service.app import App
from service.config.fields import read_day
from service.errors import ApiError
from service.http.exchange import Exchange, Reply, Route
from service.http.routes.errors import UNAVAILABLE
from service.peers.books import Period

_DAY = {"type": "string", "format": "date"}
_ROWS = ("days", "lines")


def partner_routes(app: App) -> list[Route]:
    async def statement(exchange: Exchange) -> Reply:
        start, end = (read_day(name, exchange.query(name)) for name in ("from", "to"))
        if start and end and end <= start:
            raise ApiError(422, "must be after from, as that day is left out", "to")
        if (rows := exchange.query("rows") or "days") not in _ROWS:
            raise ApiError(422, f"must be {' or '.join(_ROWS)}", "rows")
        text = await app.partners.statement(Period(start, end), exchange.query("peer"), rows == "lines")
        return Reply(200, text, b"text/csv; charset=utf-8")

    return [
        Route(
            "GET",
            "/v1/peers",
            "admin",
            "Show each peer's terms, and what it is told",
            lambda _: app.partners.terms(),
            response_type=Peers,
        ),
        Route(
            "GET",
            "/v1/statement",
            "admin",
            "Give the ledger as CSV, by day or by sale and refund; `to` is left out of the range",
            statement,
            errors=UNAVAILABLE,
            query={
                "peer": {"type": "string"},
                "from": _DAY,
                "to": _DAY,
                "rows": {"type": "string", "enum": list(_ROWS), "default": "days"},
            },
            text_type="text/csv",
        ),
    ]
