import pytest

from learner_core.visit import MAX_PAST
from service.config import load_config
from service.errors import InputError
from service.ops.transfer.past_orders import OrderCounts, import_orders
from service.runtime.progress import NoProgress
from service.tables import Layout
from tests.cli.commands import run
from tests.cli.logs import write_csv
from tests.service.visitors.shop import IDS, interact, logged, make_shop, past


def imported(node, path, dry_run=False):
    return import_orders(load_config(node.write()), path, Layout(), NoProgress(), dry_run)


@pytest.mark.slow
def test_orders_in_any_order_reach_a_stopped_and_then_a_running_node_once(nodes, tmp_path):
    shop, path = make_shop(nodes), tmp_path / "orders.csv"
    orders = [("7", "item-2", "2024-03-02"), ("6", "item-1", "2024-03-01"), ("7", "late", "2024-03-03")]
    write_csv(path, [{"Order ID": o, "Customer ID": "ann", "SKU": item, "Date": day} for o, item, day in orders])
    first = run("import", shop.write(), path)
    assert "2 of 3 rows (66.6%) match the catalogue.\nImported 2 of 3 rows." in first.stdout, first.stderr
    assert past(shop.start(), "ann") == ["item-1", "item-2"]
    assert interact(shop, {"visitor": "ann", "item": "item-2", "id": "7:item-2"}).json["duplicates"] == 1

    shop.ok("PUT", "/v1/items/late", {})
    assert imported(shop, path) == OrderCounts(rows=3, matched=3, added=1)
    assert past(shop, "ann") == [lesson.item for lesson in logged(nodes.redis, shop.keys)] == [*IDS[1:3], "late"]


@pytest.mark.parametrize("time", [None, lambda n: 1_600_000_000 + n // 7 * 3600], ids=["undated", "dated"])
def test_rows_without_ids_count_once_also_past_a_full_record(nodes, tmp_path, time):
    shop, path, count = make_shop(nodes), tmp_path / "views.csv", 3 * MAX_PAST + 200
    write_csv(path, [{"user": "ann", "item": IDS[n % 3]} | ({"time": time(n)} if time else {}) for n in range(count)])
    assert imported(shop, path, dry_run=True) == OrderCounts(count, count)
    assert not nodes.redis.exists(shop.keys.meta)
    assert [imported(shop, path).added for _ in range(2)] == [count, 0]
    assert len(logged(nodes.redis, shop.keys)) == count


def test_orders_are_refused_by_another_algorithm_and_where_no_item_matches(nodes, tmp_path):
    write_csv(path := tmp_path / "orders.csv", [{"customer": "ann", "product": "atlas"}])
    with pytest.raises(InputError, match="dcza-rank"):
        imported(nodes.make(), path)
    with pytest.raises(InputError, match="none of the file's items"):
        imported(make_shop(nodes), path)
