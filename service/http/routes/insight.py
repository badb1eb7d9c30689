"""What an operator, the dashboard and monitoring read."""

from __future__ import annotations

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from service.api import bodies as api
from service.app import App
from service.config.fields import read_day
from service.errors import ApiError
from service.http.exchange import Exchange, Reply, Route
from service.http.routes.errors import UNAVAILABLE
from service.http.routes.visits import visit_bytes
from service.insight.report.findings import Report
from service.insight.report.scope import Scope
from service.store.buckets import SPANS

MAX_PAGE = 1000
_DAY = {"type": "string", "format": "date"}


def insight_routes(app: App) -> list[Route]:
    admin = app.admin

    async def cells(exchange: Exchange) -> api.Cells:
        return admin.cells(exchange.integer("start", 0, 0, 2**53), exchange.integer("limit", 100, 1, MAX_PAGE))

    async def ledger(exchange: Exchange) -> api.Accounts:
        return await admin.ledger(read_day("from", exchange.query("from")), read_day("to", exchange.query("to")))

    async def report(exchange: Exchange) -> Report:
        start, end = (read_day(name, exchange.query(name) or None) for name in ("from", "to"))
        return await admin.report(Scope(exchange.query("placement") or None, start, end))

    async def preview(exchange: Exchange) -> api.Preview:
        await admin.catch_up()
        return admin.preview(await app.queries.read(exchange.body))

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
            max_bytes=visit_bytes(app),
            large_with="candidates",
        ),
        Route(
            "POST",
            "/v1/preview",
            "admin",
            "Show the own items that a request would get now, and why",
            preview,
            api.Recommend,
            api.Preview,
            max_bytes=visit_bytes(app),
            large_with="candidates",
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
            errors=UNAVAILABLE,
            query={"from": _DAY, "to": _DAY},
        ),
        Route(
            "GET",
            "/v1/report",
            "admin",
            "Show what learning, and each peer, has added to the net reward; `to` is left out of the range",
            report,
            response_type=Report,
            query={"placement": {"type": "string"}, "from": _DAY, "to": _DAY},
        ),
    ]


def dashboard_routes(app: App) -> list[Route]:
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
            "Show traffic and rewards over the last five minutes, day or 90 days",
            history,
            response_type=api.History,
            errors=UNAVAILABLE,
            query={"span": {"type": "string", "enum": list(SPANS), "default": "live"}},
        ),
    ]


def open_routes(app: App) -> list[Route]:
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
