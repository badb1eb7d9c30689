"""Who may use a route: keys for apps and operators, signatures for peers."""

from __future__ import annotations

import hmac
import time
from collections.abc import Mapping

from service.config import Config
from service.config.schema import PeerSection, listed
from service.errors import ApiError
from service.http.exchange import Access, Reply
from service.http.rate_limit import RateLimit
from service.insight.metrics import Metrics
from service.peers import signing

Headers = Mapping[bytes, bytes]

_SENDER, _TIME, _SIGNATURE = (name.encode() for name in (signing.SENDER, signing.TIME, signing.SIGNATURE))


class Guards:
    def __init__(self, config: Config, metrics: Metrics) -> None:
        self._name = config.node.name
        self._app_keys = [key.encode() for key in listed(config.node.app_key)]
        self._admin_keys = [key.encode() for key in listed(config.node.admin_key)]
        self._metrics = metrics
        self._rates: dict[tuple[str, str], RateLimit] = {}
        self._peers = {peer.name: peer for peer in config.peers}

    def check_key(self, access: Access, headers: Headers) -> None:
        if not (self._app_keys or self._admin_keys):
            return
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        key = key.strip()
        if scheme.lower() != b"bearer" or not key:
            raise ApiError(401, f'this route needs the {access} key, as "Bearer KEY"', "Authorization")
        is_app = _is_among(key, self._app_keys)
        if (is_app and access == "app") or _is_among(key, self._admin_keys):
            return
        if is_app:
            raise ApiError(403, "this route needs the admin key, not the app key", "Authorization")
        raise ApiError(401, "the key is wrong", "Authorization")

    def check_signature(self, path: str, headers: Headers, body: bytes) -> tuple[PeerSection, str]:
        """Returns the sender, and the secret that it signed with."""
        sender, sent, given = (headers.get(name, b"").decode("latin-1") for name in (_SENDER, _TIME, _SIGNATURE))
        peer = self._peers.get(sender)
        # An unknown sender takes as long, so timing reveals no names.
        for secret in listed(peer.secret if peer else ""):
            if signing.matches(signing.sign_request(secret, sender, self._name, sent, "POST", path, body), given):
                break
        else:
            peer = None
        if peer is None:
            raise ApiError(401, "does not match: check both nodes' names and the shared secret", signing.SIGNATURE)
        if not (sent.isascii() and sent.isdigit() and len(sent) < 20):
            raise ApiError(401, "must be whole Unix seconds", signing.TIME)
        if abs(skew := int(sent) - time.time()) > signing.MAX_SKEW_S:
            raise ApiError(401, f"is {skew:+.0f} s off this node's clock; the limit is 60 s", signing.TIME)
        return peer, secret

    def check_rate(self, peer: PeerSection, path: str) -> None:
        """Each route has its own allowance, so that a flood of calls never holds up the outcomes that pay for them."""
        if (rate := self._rates.get((peer.name, path))) is None:
            rate = self._rates[peer.name, path] = RateLimit(peer.max_requests_per_s)
        if not rate.allows():
            self._metrics.rate_limited.labels(peer.name).inc()
            raise ApiError(429, f"this node takes {peer.max_requests_per_s:,} such messages a second from the sender")


def _is_among(key: bytes, keys: list[bytes]) -> bool:
    found = False
    for known in keys:
        found |= hmac.compare_digest(key, known)
    return found


def signed(reply: Reply, secret: str, request_headers: Headers) -> Reply:
    signature = signing.sign_reply(secret, request_headers[_SIGNATURE].decode(), reply.status, reply.body)
    return Reply(reply.status, reply.body, reply.content_type, (*reply.headers, (_SIGNATURE, signature.encode())))
