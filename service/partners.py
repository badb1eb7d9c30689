"""What the admin key opens about peers: their terms, and a statement of what is owed."""

from __future__ import annotations

import csv
import io

from service.api.peers import Peers, PeerTerms
from service.config import Config
from service.config.schema import PeerSection
from service.peers.books import Period
from service.peers.disclosure import offered, told
from service.peers.statement import read_books
from service.peers.statement_csv import csv_rows
from service.runtime.time_slices import TimeSlices
from service.store.redis.connection import Connection


class Partners:
    def __init__(self, config: Config, redis: Connection) -> None:
        self._config = config
        self._redis = redis

    async def terms(self) -> Peers:
        return Peers({peer.name: self._terms(peer) for peer in self._config.peers})

    async def statement(self, period: Period, peer: str | None, with_lines: bool) -> bytes:
        """As `coopzoom ledger --csv` prints it."""
        books = await read_books(self._config, self._redis, period, peer, False, with_lines)
        text, slices = io.StringIO(), TimeSlices()
        writer = csv.writer(text, lineterminator="\n")
        for row in csv_rows(books):
            writer.writerow(row)
            if slices.is_over:
                await slices.wait()
        return text.getvalue().encode()

    def _terms(self, peer: PeerSection) -> PeerTerms:
        """Leaves out the secret, and the url, which may hold a password."""
        ours = peer.commission, peer.revenue_share, peer.referral_share
        limits = peer.min_commission, peer.min_revenue_share, peer.max_referral_share
        return PeerTerms(peer.is_called, *ours, *limits, told(self._config, peer), offered(peer))
