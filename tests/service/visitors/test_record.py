from msgspec import structs

from learner_core.visit import MAX_PAST, Interaction
from service.api.visitors import MAX_INTERACTIONS
from service.store.records import encode
from service.visitors.record import DAY_MS, MAX_LOGGED_A_DAY, QUIET_MS, Entry, Record


def entries(keys, item=None, time_ms=None):
    return [Entry(key if time_ms is None else time_ms, item or f"item-{key}", "view", 2**63 + key) for key in keys]


def test_a_record_is_in_order_of_time_and_a_lesson_holds_what_it_had_before():
    record = Record()
    lessons = record.add(entries([5, 9, 1]), 0).lessons
    assert record.past() == ["item-1", "item-5", "item-9"]
    assert lessons[1] == Interaction("item-9", "view", ("item-5",), repeat=False)


def test_a_call_that_is_larger_than_a_record_is_safe_to_retry():
    record, call = Record(), entries(range(MAX_INTERACTIONS), time_ms=7)
    record.add(call, 0)
    again = record.add(call, 0)
    assert (again.recorded, again.duplicates, again.lessons) == (0, MAX_INTERACTIONS, [])


def test_a_robot_has_a_bounded_record_and_share_of_the_log_and_counts_once_for_an_item_that_is_in_it():
    record = Record()
    flood = entries([0], "pushed") + entries(range(1, 5000)) + entries(range(5000, 6000), "pushed", DAY_MS)
    lessons = record.add(flood, 0, imported=True).lessons
    assert len(lessons) == MAX_LOGGED_A_DAY + 1000
    assert sum(lesson.item == "pushed" and not lesson.repeat for lesson in lessons) == 2  # of 1,001
    assert len(record.entries) == MAX_PAST
    assert len(encode(record)) < 30_000


def test_a_purchase_after_a_view_counts_too_and_nothing_after_that():
    kinds = ["view", "view", "cart", "purchase", "purchase", "view"]
    visit = [structs.replace(entry, kind=kind) for entry, kind in zip(entries(range(6), "tent"), kinds, strict=True)]
    assert [lesson.repeat for lesson in Record().add(visit, 0).lessons] == [False, True, False, False, True, True]


def test_an_id_that_was_merged_away_makes_nothing_trend_for_a_while():
    record = Record()
    record.add(entries([1], "tent"), 0)
    record.give_up(0)
    assert record.add(entries([2], "tent"), QUIET_MS - 1).lessons[0].repeat
    assert not record.add(entries([3], "stove"), QUIET_MS).lessons[0].repeat


def test_a_robot_gains_nothing_by_the_times_it_names():
    record = Record()
    record.add(entries(range(MAX_PAST), time_ms=9 * DAY_MS), 0)
    backdated = [Entry(key % 2 * DAY_MS, "pushed", "purchase", key) for key in range(5000)]
    lessons = record.add(backdated, 0).lessons
    assert len(lessons) == MAX_LOGGED_A_DAY - MAX_PAST
    assert all(lesson.repeat for lesson in lessons)


def test_a_retry_after_a_merge_is_a_duplicate_and_a_merge_back_loses_nothing():
    session, customer = Record(), Record()
    session.add(entries([1, 2]), 0)
    customer.take_in(session)
    session.give_up(0)
    assert session.add(entries([2]), 0).duplicates == 1
    assert session.take_in(customer) == 2
    assert session.past() == ["item-1", "item-2"]
