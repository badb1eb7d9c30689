"""Every route: who may use it, its request and response bodies, and its handler."""

from __future__ import annotations

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from service.api import bodies as api
from service.app import App
from service.config.fields import read_day
from service.errors import ApiError
from service.http.exchange import Exchange, Reply, Route
from service.insight.report.findings import Report
from service.peers import messages
from service.store.buckets import SPANS

MAX_PAGE = 1000
_DAY = {"type": "string", "format": "date"}
_UNAVAILABLE = {503: "Redis is away, or the process is overloaded. Sending the request again is safe."}
_ITEM_IN_CONFIG = {409: "The item comes from the config file."}


def routes(app: App) -> list[Route]:
    groups = (_app_routes, _item_routes, _insight_routes, _dashboard_routes, _open_routes, _peer_routes)
    return [route for group in groups for route in group(app)]


def _app_routes(app: App) -> list[Route]:
    return [
        Route(
            "POST",
            "/v1/recommend",
            "app",
            "Choose items for a visitor",
            lambda exchange: app.recommender.recommend(exchange.body),
            api.Recommend,
            api.Recommendation,
            {409: "The event id is taken by another request."},
            expendable=True,
            hot=True,
        ),
        Route(
            "POST",
            "/v1/feedback",
            "app",
            "Report a reward",
            lambda exchange: app.feedback.take(exchange.body),
            api.Feedback,
            api.Acknowledgement,
            {404: "No such event.", 410: "The event's window has ended."} | _UNAVAILABLE,
            hot=True,
        ),
    ]


def _item_routes(app: App) -> list[Route]:
    admin = app.admin
    return [
        Route("GET", "/v1/items", "admin", "List the live catalogue", lambda _: admin.items(), response_type=api.Items),
        Route(
            "PUT",
            "/v1/items/{id}",
            "admin",
            "Add or replace an item",
            lambda exchange: admin.put_item(exchange.scope["path_params"]["id"], exchange.body),
            api.ItemBody,
            api.ListedItem,
            _ITEM_IN_CONFIG | _UNAVAILABLE,
        ),
        Route(
            "DELETE",
            "/v1/items/{id}",
            "admin",
            "Remove an item; what was learned of it is kept",
            lambda exchange: admin.delete_item(exchange.scope["path_params"]["id"]),
            response_type=api.ListedItem,
            errors={404: "No such item."} | _ITEM_IN_CONFIG | _UNAVAILABLE,
        ),
    ]


def _insight_routes(app: App) -> list[Route]:
    admin = app.admin

    async def cells(exchange: Exchange) -> api.Cells:
        return admin.cells(exchange.integer("start", 0, 0, 2**53), exchange.integer("limit", 100, 1, MAX_PAGE))

    async def ledger(exchange: Exchange) -> api.Accounts:
        return await admin.ledger(read_day("from", exchange.query("from")), read_day("to", exchange.query("to")))

    page = {
        "start": {"type": "integer", "minimum": 0, "maximum": 2**53, "default": 0},
        "limit": {"type": "integer", "minimum": 1, "maximum": MAX_PAGE, "default": 100},
    }
    return [
        Route(
            "POST",
            "/v1/explain",
            "admin",
            "Show the model's estimates for a context",
            lambda exchange: admin.explain(exchange.body),
            api.Explain,
            api.Explanation,
        ),
        Route("GET", "/v1/cells", "admin", "List the partition's cells", cells, response_type=api.Cells, query=page),
        Route(
            "GET", "/v1/status", "admin", "Show the node's state", lambda _: admin.status(), response_type=api.Status
        ),
        Route(
            "GET",
            "/v1/ledger",
            "admin",
            "Show what is owed to and by each peer; `to` is left out of the range",
            ledger,
            response_type=api.Accounts,
            errors=_UNAVAILABLE,
            query={"from": _DAY, "to": _DAY},
        ),
        Route(
            "GET",
            "/v1/report",
            "admin",
            "Show what learning, and each peer, has added to the net reward",
            lambda _: admin.report(),
            response_type=Report,
        ),
    ]


def _dashboard_routes(app: App) -> list[Route]:
    admin = app.admin

    async def history(exchange: Exchange) -> api.History:
        if (span := SPANS.get(exchange.query("span") or "live")) is None:
            raise ApiError(422, f"must be {' or '.join(SPANS)}", "span")
        return await app.history.read(span)

    return [
        Route(
            "GET", "/v1/features", "admin", "List the features", lambda _: admin.features(), response_type=api.Features
        ),
        Route(
            "POST",
            "/v1/map",
            "admin",
            "Show the partition and the best choices along two features",
            lambda exchange: admin.map(exchange.body),
            api.MapRequest,
            api.Map,
        ),
        Route(
            "GET",
            "/v1/history",
            "admin",
            "Show traffic and rewards over the last five minutes or the last day",
            history,
            response_type=api.History,
            errors=_UNAVAILABLE,
            query={"span": {"type": "string", "enum": list(SPANS), "default": "live"}},
        ),
    ]


def _open_routes(app: App) -> list[Route]:
    async def health(_: Exchange) -> api.Health:
        return api.Health()

    async def readiness(_: Exchange) -> api.Health:
        if app.draining:
            raise ApiError(503, "this process is stopping; send new requests to another replica")
        return api.Health()

    async def metrics(_: Exchange) -> Reply:
        head = await app.admin.head()
        return Reply(200, app.metrics.render(app.follower.model, head), CONTENT_TYPE_PLAIN_0_0_4.encode())

    return [
        Route("GET", "/healthz", "open", "Whether the process answers", health, response_type=api.Health),
        Route(
            "GET",
            "/readyz",
            "open",
            "Whether the node can recommend, degraded or not",
            readiness,
            response_type=api.Health,
            errors={503: "The process is stopping."},
        ),
        Route("GET", "/metrics", "open", "Prometheus metrics", metrics),
    ]


def _peer_routes(app: App) -> list[Route]:
    peer_handlers = app.peer_handlers

    async def call(exchange: Exchange) -> messages.PeerItem | None:
        return peer_handlers.call(exchange.peer, exchange.body)

    async def question(exchange: Exchange) -> messages.PeerAnswer:
        return peer_handlers.question(exchange.body)

    return [
        Route(
            "POST",
            messages.CALLS,
            "peer",
            "Ask for an item",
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
            lambda exchange: peer_handlers.outcomes(exchange.peer, exchange.body),
            messages.Outcomes,
            messages.Confirmation,
            _UNAVAILABLE,
            max_bytes=messages.MAX_OUTCOMES_BYTES,
            hot=True,
        ),
        Route(
            "POST",
            messages.STATEMENT,
            "peer",
            "Ask for the other side's ledger",
            lambda exchange: peer_handlers.statement(exchange.peer, exchange.body),
            messages.StatementRequest,
            messages.Statement,
            _UNAVAILABLE,
        ),
    ]
