"""Every route: who may use it, its request and response bodies, and its handler."""

from __future__ import annotations

from service.app import App
from service.http.exchange import Route
from service.http.routes.insight import dashboard_routes, insight_routes, open_routes
from service.http.routes.items import item_routes
from service.http.routes.partners import partner_routes
from service.http.routes.peers import peer_routes
from service.http.routes.visitors import visitor_routes
from service.http.routes.visits import app_routes


def routes(app: App) -> list[Route]:
    groups = (
        app_routes,
        visitor_routes,
        item_routes,
        insight_routes,
        partner_routes,
        dashboard_routes,
        open_routes,
        peer_routes,
    )
    return [route for group in groups for route in group(app)]
