"""What other nodes call."""

from __future__ import annotations

from service.app import App
from service.http.exchange import Exchange, Route
from service.http.routes.errors import UNAVAILABLE
from service.peers import messages


def peer_routes(app: App) -> list[Route]:
    peer_handlers = app.peer_handlers

    async def call(exchange: Exchange) -> messages.PeerItem | None:
        return peer_handlers.call(exchange.peer, exchange.body)

    async def question(exchange: Exchange) -> messages.PeerAnswer:
        return peer_handlers.question(exchange.peer, exchange.body)

    return [
        Route(
            "POST",
            messages.CALLS,
            "peer",
            "Ask for an item, or for bids",
            call,
            messages.PeerCall,
            messages.PeerItem,
            {204: "Declined."},
            expendable=True,
            hot=True,
        ),
        Route(
            "POST",
            messages.QUESTIONS,
            "peer",
            "Ask for a cell's count",
            question,
            messages.PeerQuestion,
            messages.PeerAnswer,
            expendable=True,
            hot=True,
        ),
        Route(
            "POST",
            messages.OUTCOMES,
            "peer",
            "Report items that were shown",
            lambda exchange: app.inbox.outcomes(exchange.peer, exchange.body),
            messages.Outcomes,
            messages.Confirmation,
            UNAVAILABLE,
            max_bytes=messages.MAX_OUTCOMES_BYTES,
            hot=True,
        ),
        Route(
            "POST",
            messages.LINES,
            "peer",
            "Report referrals' sales and refunds, and late corrections",
            lambda exchange: app.inbox.lines(exchange.peer, exchange.body),
            messages.LineBatch,
            messages.LinesConfirmed,
            UNAVAILABLE,
            max_bytes=messages.MAX_OUTCOMES_BYTES,
        ),
        Route(
            "POST",
            messages.STATEMENT,
            "peer",
            "Ask for the other side's ledger",
            lambda exchange: peer_handlers.statement(exchange.peer, exchange.body),
            messages.StatementRequest,
            messages.Statement,
            UNAVAILABLE,
        ),
        Route(
            "POST",
            messages.STATEMENT_LINES,
            "peer",
            "Ask for a page of the other side's sales and refunds",
            lambda exchange: peer_handlers.statement_lines(exchange.peer, exchange.body),
            messages.LinePageRequest,
            messages.LinePage,
            UNAVAILABLE,
        ),
    ]
