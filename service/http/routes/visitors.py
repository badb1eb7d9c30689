"""What visitors did, and their records."""

from __future__ import annotations

from service.api import visitors as api
from service.app import App
from service.http.exchange import Route
from service.http.routes.errors import UNAVAILABLE


def visitor_routes(app: App) -> list[Route]:
    handlers = app.visitors
    return [
        Route(
            "POST",
            "/v1/interactions",
            "app",
            "Record what visitors viewed, put in the cart or bought",
            lambda exchange: handlers.interact(exchange.body),
            api.Interactions,
            api.Recorded,
            {503: "Redis is away, or the process is overloaded. Sending interactions with ids again is safe."},
            max_bytes=api.MAX_INTERACTIONS_BYTES,
            hot=True,
        ),
        Route(
            "POST",
            "/v1/visitors/{id}/merge",
            "app",
            "Move another record into this visitor's, at a login",
            lambda exchange: handlers.merge(exchange.scope["path_params"]["id"], exchange.body),
            api.Merge,
            api.Merged,
            UNAVAILABLE,
        ),
        Route(
            "GET",
            "/v1/visitors/{id}",
            "admin",
            "Show a visitor's record",
            lambda exchange: handlers.record(exchange.scope["path_params"]["id"]),
            response_type=api.VisitorRecord,
            errors={404: "The visitor has no record.", 422: "The id is too long."} | UNAVAILABLE,
        ),
        Route(
            "DELETE",
            "/v1/visitors/{id}",
            "admin",
            "Erase a visitor's record",
            lambda exchange: handlers.erase(exchange.scope["path_params"]["id"]),
            errors={204: "The visitor has no record now.", 422: "The id is too long."} | UNAVAILABLE,
        ),
    ]
