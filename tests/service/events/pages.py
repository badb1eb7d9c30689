"""Pages to store without a request."""

from learner_core.impression import Impression
from service.store.events import NewEvent
from service.store.records import FORMAT, PAGE_HEADER, OpenPage, encode

OWN_ITEM = Impression({}, "atlas")


def page_event(id, slots=(OWN_ITEM,), ignores_silence=False, shown_ms=0):
    header = PAGE_HEADER.pack(FORMAT, len(slots), ignores_silence, shown_ms)
    return NewEvent(id, len(slots), header + encode(OpenPage({}, list(slots))))
