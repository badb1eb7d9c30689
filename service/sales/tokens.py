"""Referral tokens, which a seller mints and only it can read. They hold the terms, and nothing of the visit."""

from __future__ import annotations

import base64
import hashlib
import re
import struct
from typing import NamedTuple

from service.config.fields import TOKEN_PATTERN
from service.errors import ApiError
from service.store.node_key import NodeKey
from service.store.sealing import Sealer

_TERMS = struct.Struct(">dQQ63s")
"""A peer's name is padded to its greatest length, so that all tokens are as long."""
_LABEL_CHARS = 4


class Terms(NamedTuple):
    share: float
    sale_until_ms: int
    refund_ms: int
    peer: str


class Tokens:
    """A token is a digest of the seller's name, which tells another node's from a forged one, and the sealed terms."""

    def __init__(self, node: str, key: NodeKey) -> None:
        self._label = base64.urlsafe_b64encode(hashlib.sha256(node.encode()).digest()).decode()[:_LABEL_CHARS]
        self._sealer = Sealer(key, b"referral")
        self._length = len(self.mint(Terms(0.0, 0, 0, "")))

    def mint(self, terms: Terms) -> str:
        return self._label + self._sealer.seal(_TERMS.pack(*terms[:3], terms.peer.encode()))

    def open(self, token: str) -> Terms | None:
        if not token.startswith(self._label) or (sealed := self._sealer.open(token[_LABEL_CHARS:])) is None:
            return None
        share, sale_until_ms, refund_ms, peer = _TERMS.unpack(sealed)
        return Terms(share, sale_until_ms, refund_ms, peer.rstrip(b"\0").decode())

    def require(self, token: str) -> Terms:
        if terms := self.open(token):
            return terms
        if len(token) != self._length or not re.fullmatch(TOKEN_PATTERN, token):
            cause = f"is not a whole token, which has {self._length} URL-safe characters; was the link cut short?"
        elif not token.startswith(self._label):
            cause = "was not minted by this node; a conversion goes to the node whose item was sold"
        else:
            cause = "is altered or forged, or was minted before this node lost its data"
        raise ApiError(404, cause, "referral")
