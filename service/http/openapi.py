"""The OpenAPI document, made from the same routes and structs that serve requests."""

from __future__ import annotations

import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import msgspec

from service.api.bodies import Problem
from service.http.exchange import Route
from service.peers import signing

_SCHEMES = {
    "key": {"type": "http", "scheme": "bearer", "description": "The app key or the admin key, where one is set."},
    "signature": {"type": "apiKey", "in": "header", "name": signing.SIGNATURE, "description": "See the peer protocol."},
}
_WARNINGS = {"type": "array", "items": {"type": "string"}, "description": "Present if a query parameter was ignored."}
_TAGS = {"app": "App", "admin": "Admin", "open": "Probes and metrics", "peer": "Between nodes"}


def document(routes: Sequence[Route]) -> dict[str, Any]:
    kinds = list(
        dict.fromkeys([Problem, *(kind for r in routes for kind in (r.request_type, r.response_type) if kind)])
    )
    references, schemas = msgspec.json.schema_components(kinds, ref_template="#/components/schemas/{name}")
    reference = dict(zip(kinds, references, strict=True))
    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, reference)
        if route.is_keyed and route.response_type:
            name = reference[route.response_type]["$ref"].rpartition("/")[2]
            schemas[name]["properties"].setdefault("warnings", _WARNINGS)
    return {
        "openapi": "3.1.0",
        "info": {"title": "coopzoom", "version": version("coopzoom")},
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": _SCHEMES},
    }


def _operation(route: Route, reference: dict[type, Any]) -> dict[str, Any]:
    success = (
        {"application/json": {"schema": reference[route.response_type]}}
        if route.response_type
        else {route.text_type: {}}
    )
    responses: dict[str, Any] = {"200": {"description": "Done.", "content": success}}
    if 204 in route.errors and not route.response_type:
        responses = {}
    for status, meaning in sorted(_error_responses(route).items()):
        content = {"content": {"application/problem+json": {"schema": reference[Problem]}}} if status >= 400 else {}
        responses[str(status)] = {"description": meaning, **content}
    parameters: list[dict[str, Any]] = [
        {"name": name, "in": "query", "schema": schema} for name, schema in route.query.items()
    ]
    for name in re.findall(r"{(\w+)}", route.path):
        schema = {"type": "string", "minLength": 1}
        parameters.append({"name": name, "in": "path", "required": True, "schema": schema})
    operation: dict[str, Any] = {
        "operationId": "_".join([route.method.lower(), *re.findall(r"\w+", route.path)]),
        "summary": route.summary,
        "tags": [_TAGS[route.access]],
        "parameters": parameters,
        "responses": responses,
    }
    if route.request_type:
        operation["requestBody"] = {
            "required": True,
            "content": {"application/json": {"schema": reference[route.request_type]}},
        }
    if route.access != "open":
        operation["security"] = [{"signature" if route.access == "peer" else "key": []}]
    return operation


def _error_responses(route: Route) -> dict[int, str]:
    errors = dict(route.errors)
    if route.access != "open":
        errors[401] = "The key or signature is missing or wrong."
        errors.setdefault(503, "The process is overloaded, and did nothing. Send the request again later.")
    if route.access == "peer":
        errors[429] = "The sender is past its rate limit. Nothing was done."
    if route.access == "admin":
        errors[403] = "The app key does not open this route."
    if route.request_type:
        errors |= {400: "The body is not JSON.", 408: "The body came too slowly.", 413: "The body is too large."}
    if route.request_type or route.query:
        errors[422] = "A field is wrong; the problem names it."
    return errors
