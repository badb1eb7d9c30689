import asyncio
from itertools import islice

import pytest

from learner_core.setup import Feature, Setup
from loadgen.markets.shops import shops
from loadgen.traffic.load import LoadCounts
from loadgen.traffic.load.crowd import Crowd
from loadgen.traffic.load.targets import at_url, find_name
from loadgen.traffic.replay.endpoint import Failure


def test_a_shop_gets_its_own_rows_over_and_over():
    visitors = Crowd(shops(8), LoadCounts(print)).visitors("kitchen", None)
    assert [row for row, _ in islice(visitors, 5)] == [1, 4, 7, 1, 4]


def test_features_that_the_source_lacks_or_has_in_another_kind_are_made_up():
    features = (Feature("age"), Feature("interest", min=-2, max=-1), Feature("os", "category", values=("bsd",)))
    market, tally = shops(8), LoadCounts(print)
    row, context = next(Crowd(market, tally).visitors("books", Setup("books", features)))
    assert -2 <= context.pop("interest") <= -1
    assert context == {"age": market.columns[0][row], "os": "bsd"}
    assert "'interest', 'os'" in tally.notes[0]


class Locked:
    def __init__(self, url):
        self.endpoint = at_url(url, "app-key")

    async def get(self, route):
        raise Failure("this route needs the admin key", 403)


@pytest.mark.parametrize(
    ("host", "name"),
    [("books", "books"), ("books-2-coopzoom.shops.svc", "books-2"), ("ebooks", None), ("127.0.0.1", None)],
)
def test_without_the_status_a_node_is_named_by_its_host(host, name):
    assert asyncio.run(find_name(Locked(f"http://{host}:8001"), ["books", "books-2"])) == name


def test_a_feature_in_another_case_is_not_made_up():
    market, notes = shops(8), []
    _, context = next(Crowd(market, LoadCounts(notes.append)).visitors("books", Setup("books", (Feature("AGE"),))))
    assert context == {"AGE": next(market.contexts())["age"]}
    assert notes == []
