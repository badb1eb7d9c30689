"""The ASGI application. Hot routes are answered ahead of FastAPI, whose machinery costs more than they do."""

from __future__ import annotations

import re
from functools import partial

from fastapi import Request, Response
from fastapi_offline import FastAPIOffline
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.app import App
from service.errors import ApiError
from service.http.assets import assets
from service.http.endpoint import Endpoint
from service.http.guards import Guards
from service.http.openapi import document
from service.http.overload import Overload
from service.http.problems import problem
from service.http.routes import routes
from service.http.server.quick_lane import QuickLane


class _AnyText(PathConvertor):
    regex = r"[\s\S]+"  # an item's id may hold slashes and line breaks


register_url_convertor("any", _AnyText())


def create_app(app: App, overload: Overload) -> tuple[ASGIApp, QuickLane]:
    table, guards = routes(app), Guards(app.config, app.metrics)
    # It serves Swagger UI from its own files. With no validator, the page calls no other host.
    api = FastAPIOffline(
        title="coopzoom",
        redoc_url=None,
        redirect_slashes=False,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},
    )
    api.openapi = lambda: document(table)  # type: ignore[method-assign]
    hot: dict[tuple[str, str], Endpoint] = {}
    for route in table:
        endpoint = Endpoint(route, guards, overload, app.metrics)
        api.router.add_route(route.path.replace("}", ":any}"), endpoint, [route.method])  # type: ignore[arg-type]
        if route.hot:
            hot[route.method, route.path] = endpoint
    for path, asset in assets().items():
        api.router.add_route(path, asset, ["GET"])  # type: ignore[arg-type]

    @api.exception_handler(HTTPException)
    async def no_route(request: Request, error: HTTPException) -> Response:
        allowed = ", ".join(route.method for route in table if _matches(route.path, request.scope["path"])) or "GET"
        detail = f"this route takes {allowed}" if error.status_code == 405 else "no such route; /docs lists them"
        reply = problem(ApiError(error.status_code, detail))
        headers = {"allow": allowed} if error.status_code == 405 else None
        return Response(reply.body, reply.status, headers, reply.content_type.decode())

    async def asgi_app(scope: Scope, receive: Receive, send: Send) -> None:
        if app.draining:
            send = partial(_send_and_close, send)
        await hot.get((scope["method"], scope["path"]), api)(scope, receive, send)

    by_request_line = {f"{method} {path}".encode(): endpoint for (method, path), endpoint in hot.items()}
    return asgi_app, QuickLane(by_request_line, lambda: app.draining)


def _matches(template: str, path: str) -> bool:
    return re.fullmatch(re.sub(r"{\w+}", lambda _: _AnyText.regex, template), path) is not None


async def _send_and_close(send: Send, message: Message) -> None:
    """Adds `Connection: close`, so that clients leave a draining replica after a reply and not during a request."""
    if message["type"] == "http.response.start":
        message["headers"] = [*message["headers"], (b"connection", b"close")]
    await send(message)
