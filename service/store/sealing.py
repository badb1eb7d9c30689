"""Seals what a peer is to bring back later, so that it can neither read nor alter it."""

from __future__ import annotations

import base64

from nacl.exceptions import CryptoError
from nacl.secret import Aead

from service.store.node_key import NodeKey

VERSION = b"\x01"


class Sealer:
    """A token is `VERSION`, a random nonce and an XChaCha20-Poly1305 ciphertext, in URL-safe Base64 with no padding.

    It opens only for the same purpose, and with the same texts that it was `bound` to, which it does not hold.
    """

    def __init__(self, key: NodeKey, purpose: bytes) -> None:
        self._key = key
        self._purpose = purpose

    def seal(self, data: bytes, *bound: str) -> str:
        return _as_text(VERSION + self._cipher().encrypt(data, _associated(bound)))

    def open(self, token: str, *bound: str) -> bytes | None:
        try:
            sealed = base64.urlsafe_b64decode(token + "==")
            if not sealed.startswith(VERSION) or _as_text(sealed) != token:  # decoding forgives stray characters
                return None
            return self._cipher().decrypt(sealed[len(VERSION) :], _associated(bound))
        except (CryptoError, ValueError):
            return None

    def _cipher(self) -> Aead:
        """Made anew each time, as a restore changes the node's key."""
        return Aead(self._key.digest(b"seal", self._purpose, Aead.KEY_SIZE))


def _associated(bound: tuple[str, ...]) -> bytes:
    return VERSION + b"".join(b"%d:%b" % (len(part), part) for part in map(str.encode, bound))


def _as_text(sealed: bytes) -> str:
    return base64.urlsafe_b64encode(sealed).rstrip(b"=").decode()
