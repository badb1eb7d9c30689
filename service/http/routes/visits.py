"""What an app calls for its visitors."""

from __future__ import annotations

from service.api import bodies as api
from service.api.feedback import Acknowledgement, Feedback
from service.api.sales import Conversion, Converted
from service.app import App
from service.config.fields import MAX_BODY_BYTES
from service.http.exchange import Route
from service.http.routes.errors import UNAVAILABLE


def visit_bytes(app: App) -> int:
    """The limit of a body that may hold `candidates`."""
    return api.MAX_CANDIDATES_BYTES if app.config.learning.algorithm == "dcza-rank" else MAX_BODY_BYTES


def app_routes(app: App) -> list[Route]:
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
            max_bytes=visit_bytes(app),
            large_with="candidates",
            expendable=True,
            hot=True,
        ),
        Route(
            "POST",
            "/v1/feedback",
            "app",
            "Report a reward",
            lambda exchange: app.feedback.take(exchange.body),
            Feedback,
            Acknowledgement,
            {404: "No such event.", 410: "The event's window has ended, and it takes no such report after it."}
            | UNAVAILABLE,
            hot=True,
        ),
        Route(
            "POST",
            "/v1/conversions",
            "app",
            "Report a sale or a refund for a visitor whom a peer referred",
            lambda exchange: app.conversions.take(exchange.body),
            Conversion,
            Converted,
            {
                404: "The token is not this node's, or the order is not known.",
                409: "The id has another amount, or the order another token.",
                410: "The sale or the refund is too late.",
            }
            | UNAVAILABLE,
        ),
    ]
