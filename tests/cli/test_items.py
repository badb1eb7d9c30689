import pytest

from tests.cli.commands import run
from tests.processes import wait_until

MONDAY = "id,cost,tags,title,price\ntent,0.1,camping|big,Tent,120.5\nmug,,,Mug,4\nmap,0,,Map,9\n"
TUESDAY = "id,cost,tags,price,title\ntent,0.1,big|camping,120.5,Tent\nmug,,,5,Mug\nlamp,0,,20,Lamp\natlas,9,,1,Other\n"


def sync(node, feed, *flags):
    path = node.path.with_name("feed.csv")
    path.write_text(feed, "utf-8")
    return run("items", node.write(), path, *flags)


def catalogue(node):
    return {item.pop("id"): item for item in node.ok("GET", "/v1/items")["items"]}


def entries(nodes, node):
    return nodes.redis.xlen(node.keys.log)


@pytest.fixture(scope="module")
def node(module_nodes):
    return module_nodes.make(node={"checkpoint_every": 5}).start()


@pytest.mark.slow
def test_a_feed_adds_changes_and_removes_in_one_entry_and_spares_the_configs_items(module_nodes, node):
    node.ok("PUT", "/v1/items/by-hand", {})
    assert sync(node, MONDAY).stdout.splitlines()[:3] == [
        "Added 3: 'tent', 'mug', 'map'",
        "Changed 0",
        "Removed 1: 'by-hand'",
    ]
    monday = catalogue(node)
    payload = {"title": "Tent", "price": 120.5}
    assert monday["tent"] == {"cost": 0.1, "tags": ["camping", "big"], "payload": payload, "source": "api"}
    assert node.recommend(only=[{"tag": "camping"}])["items"][0]["payload"] == payload

    node.teach(10)  # so that the catalogue is next read from a checkpoint
    wait_until(lambda: module_nodes.redis.llen(node.keys.checkpoints) and node.status()["learned"] == 10)
    before = entries(module_nodes, node)
    assert "Would remove 1: 'map'" in sync(node, TUESDAY, "--dry-run").stdout
    assert (catalogue(node), entries(module_nodes, node)) == (monday, before)

    done = sync(node, TUESDAY)
    assert done.stdout.splitlines() == [
        "Added 1: 'lamp'",
        "Changed 1: 'mug'",
        "Removed 1: 'map'",
        "Unchanged 1",
        "Left alone 2 from the config file: 'atlas', 'novel'",
    ]
    assert "The rows of 'atlas' are not applied" in done.stderr
    tuesday = catalogue(node)
    assert list(tuesday) == ["atlas", "novel", "tent", "mug", "lamp"]
    assert (tuesday["atlas"], tuesday["mug"]["payload"]["price"]) == (monday["atlas"], 5)
    assert "Unchanged 3" in sync(node, TUESDAY).stdout
    assert (entries(module_nodes, node), node.status()["learned"]) == (before + 1, 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feed", "said"),
    [
        ("id,title\n", "no rows"),
        ("id,cost\nfine,1\nbad,-1\n", "row 3, cost: expected a number >= 0"),
        ("id,text\nfine,\nbad," + "x" * 9000 + "\n", "row 3, payload: is 9011 bytes"),
        ("id\n" + "".join(f"i{n}\n" for n in range(999)), "more than the 1,000"),
    ],
    ids=["empty", "cost", "payload", "too many"],
)
def test_a_bad_feed_changes_nothing(module_nodes, node, feed, said):
    before = module_nodes.redis.hget(node.keys.meta, "last")
    done = sync(node, feed)
    assert (done.returncode, done.stdout) == (1, "")
    assert said in done.stderr
    assert module_nodes.redis.hget(node.keys.meta, "last") == before


@pytest.mark.slow
def test_a_stopped_node_with_a_private_redis_takes_a_full_catalogue(nodes):
    node = nodes.make(node={"redis": None}, learning={"algorithm": "dcza"})
    assert "start the node once" in sync(node, MONDAY).stderr
    node.start().stop()
    done = sync(node, "id,text\n" + "".join(f"i{n},{'x' * 8000}\n" for n in range(998)))
    assert done.stdout.startswith("Added 998: 'i0', "), done.stderr
    assert node.start().status()["items"] == 1000
    assert sync(node, MONDAY).returncode == 0
    assert list(catalogue(node)) == ["atlas", "novel", "tent", "mug", "map"]


@pytest.mark.slow
def test_costs_above_the_highest_reward_are_pointed_out(node):
    said = sync(node, "id,Cost\nsofa,64\npin,0.1\n", "--dry-run").stderr
    assert ("'sofa'" in said, "'pin'" in said, "max_reward" in said) == (True, False, True)
