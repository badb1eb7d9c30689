"""Pages to store without a request."""

from learner_core.impression import Impression
from service.config.schema import FeedbackSection
from service.events.closer import Closer
from service.insight.metrics import Metrics
from service.sales.kept_slots import KeptSlots
from service.store.events import NewEvent
from service.store.kept import KeptStore
from service.store.node_key import NodeKey
from service.store.packed_slots import pack_slots
from service.store.records import FORMAT, PAGE_HEADER, OpenPage, encode

OWN_ITEM = Impression({}, "atlas")


def page_event(id, slots=(OWN_ITEM,), ignores_silence=False, shown_ms=0):
    header = PAGE_HEADER.pack(FORMAT, len(slots), ignores_silence, shown_ms)
    return NewEvent(id, len(slots), header + encode(OpenPage(pack_slots({}, slots))))


def closer_of(events, redis):
    kept = KeptSlots(FeedbackSection(), KeptStore(redis), NodeKey(redis))
    return Closer(events, kept, Metrics(["partner"]), lambda peer: None)
