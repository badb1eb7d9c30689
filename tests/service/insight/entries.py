"""Log entries for the report's sums."""

from learner_core.impression import Impression
from learner_core.settle import owed
from learner_core.setup import Peer, Settings
from service.insight.report.findings import report
from service.learning.report_sums import Sums
from service.store.item_records import Configured
from service.store.records import Closed

START_MS = 1_767_225_600_000  # 2026-01-01


def closed(event, reward, *, held=False, share=0.5, slot=0, peer=None, price=0.0, stand_in=None, phase="exploit"):
    shown = Impression({}, "item", peer, "holdout" if held else phase, 1.0, price, None, None)
    shown.holdout, shown.stand_in = share, stand_in
    return Closed(f"order-{event}", slot, START_MS + event, shown, reward, owed(price, 0.0, 0.0) if peer else 0)


def sums_of(entries):
    sums = Sums()
    for entry in entries:
        sums.add(entry)
    return sums


def report_of(entries, share=0.5, peers=()):
    file = Configured((), (), tuple(map(Peer, peers)), Settings(holdout=share))
    return report("books", "click", file, sums_of(entries))
