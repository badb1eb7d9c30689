"""The most that uvicorn can serve: bare ASGI, which reads the body and sends a fixed answer. Arguments: PORT."""

import json
import sys

import uvicorn
from starlette.types import ASGIApp, Receive, Scope, Send

from loadgen.bench.speed.workload import payload

_ITEM = {"id": "item-0", "node": "shop", "payload": payload("item-0"), "phase": "exploit", "probability": 1.0}
_BODY = json.dumps({"event_id": "0" * 32, "degraded": False, "items": [_ITEM]}, separators=(",", ":")).encode()
_HEADERS = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(_BODY))]


async def app(scope: Scope, receive: Receive, send: Send) -> None:
    await receive()
    await send({"type": "http.response.start", "status": 200, "headers": _HEADERS})
    await send({"type": "http.response.body", "body": _BODY})


def serve(app: ASGIApp, port: int, lifespan: bool = False) -> None:
    """With all that slows uvicorn switched off."""
    uvicorn.run(
        app,
        port=port,
        loop="uvloop",
        http="httptools",
        ws="none",
        lifespan="on" if lifespan else "off",
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=75,
    )


if __name__ == "__main__":
    serve(app, int(sys.argv[1]))
