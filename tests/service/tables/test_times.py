import datetime

import pytest

from service.tables import Layout, read_log
from tests.service.tables.saving import json_lines, parquet, save, text

TIMES = [datetime.datetime(2026, 1, 25, tzinfo=datetime.UTC) + datetime.timedelta(hours=31 * n) for n in range(12)]
SHUFFLED = [3, 0, 11, 7, 1, 9, 2, 10, 5, 4, 8, 6]
FALLING = list(range(12))[::-1]
WRITTEN = ["%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p", "%b %d, %Y", "%Y%m%d"]
WRITTEN += ["%Y-%m-%d %H:%M:%S UTC", "%a, %d %b %Y %H:%M:%S %z"]


@pytest.fixture
def read(tmp_path):
    def read(name, cells, form=text, more=None, **layout):
        records = [{name: cell, "item": "a", "reward": 0, **(more or {})} for cell in cells]
        log = read_log(save(tmp_path, form(records)), Layout(**layout))
        return None if log.time_ranks is None else log.time_ranks.tolist(), " ".join(log.notes)

    return read


@pytest.mark.parametrize("pattern", WRITTEN)
def test_written_times_order_the_rows(read, pattern):
    assert read("Date", [TIMES[n].strftime(pattern) for n in SHUFFLED])[0] == SHUFFLED


@pytest.mark.parametrize("name", ["meta:time", "created_at"])
@pytest.mark.parametrize(("form", "unit"), [(text, 1), (json_lines, 1000), (parquet, 1e9)])
def test_unix_times_order_the_rows(read, name, form, unit):
    time_ranks, notes = read(name, [TIMES[n].timestamp() * unit for n in SHUFFLED], form)
    assert time_ranks == SHUFFLED
    assert f"order of column {name!r}" in notes


def test_typed_times_zones_and_gaps_count(read):
    assert read("ts", [TIMES[n] for n in SHUFFLED], parquet)[0] == SHUFFLED
    assert read("ts", ["2026-01-01 09:00Z", None, "2026-01-01 10:00+02:00", "2026-01-02"])[0] == [1, 2, 0, 3]


def test_the_rows_of_one_day_are_newest_first_like_the_file(read):
    assert read("day", ["2026-01-02", "2026-01-02", "2026-01-01", "2026-01-01"])[0] == [3, 2, 1, 0]


def test_another_date_orders_the_rows_only_if_the_file_is_newest_first_by_it(read):
    assert read("signup", [TIMES[n].isoformat() for n in SHUFFLED])[0] is None
    assert read("Zeitpunkt", [TIMES[n].isoformat() for n in FALLING])[0] == FALLING


def test_the_files_order_stands_if_it_is_oldest_first_or_the_times_are_ignored(read):
    assert read("meta:time", [time.isoformat() for time in TIMES]) == (None, "")
    assert read("time", [TIMES[n].isoformat() for n in FALLING], ignore=["time"]) == (None, "")


def test_an_export_keeps_the_order_of_learning_unless_it_was_turned_round(read):
    assert read("meta:time", [TIMES[n].isoformat() for n in SHUFFLED], more={"meta:exact": None})[0] is None
    assert read("meta:time", [TIMES[n].isoformat() for n in FALLING], more={"meta:exact": None})[0] == FALLING


@pytest.mark.parametrize(
    "cells", [["2026-01-02", "soon", "2026-01-01"], ["02/03/26", "01/04/26", "03/02/26", "2/3/26"]]
)
def test_times_in_doubt_leave_the_order_with_a_note(read, cells):
    time_ranks, notes = read("meta:time", cells)
    assert time_ranks is None
    assert "in the file's order" in notes
