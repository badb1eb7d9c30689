"""Feeds, payloads and item features, on replicas that a test moves one step at a time."""

import asyncio

import pytest

from learner_core.rules import Filter
from learner_core.visit import ANONYMOUS, Interaction
from service.catalogue.edits import Edit
from service.catalogue.sync import listing, sync_items
from service.config import load_config
from service.errors import SetupError
from service.learning import checkpointer, follower
from service.learning.model import configured
from service.learning.stored_items import for_learner
from service.ops.checks import changes
from service.store.item_records import FeedPart, ItemsChanged, ItemsEdited
from service.store.payloads import Payloads
from service.store.records import Interacted, encode
from tests.service.stories import Replica, add_outcomes, play

RANK = {"algorithm": "dcza-rank"}
SECRET_TEXT = "only in the payload"


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(follower, "WAIT_S", 0.01)


@pytest.fixture
def node(nodes):
    return nodes.make(learning={"algorithm": "dcza"}, item_features=[{"name": "price", "kind": "number"}])


def items(count, price=1):
    return [listing(f"i{n}", 0, (), {"price": price, "brand": "Acme", "text": SECRET_TEXT}) for n in range(count)]


async def start(node, redis, **options):
    return await Replica(redis, **options).start(configured(load_config(node.write())))


async def feed(node, wanted):
    return await sync_items(load_config(node.write()), wanted, dry_run=False)


async def send_part(redis, token, index, count, *ids):
    edit = Edit(())
    for id in ids:
        edit.put(listing(id, 0, (), {"feed": token}))
    await Payloads(redis).append(edit.entry(part=FeedPart(token, index, count)), edit.payloads)


async def pass_checkpoints(redis, replica):
    for _ in range(2):
        await add_outcomes(redis, 100)
        await replica.settle()


def stored_payloads(nodes, node):
    return sorted(nodes.redis.hvals(node.keys.catalogue + "payloads:v1"))


def log_and_checkpoints(nodes, node):
    chunks = [
        chunk for key in nodes.redis.scan_iter(node.keys.checkpoint + "*") for chunk in nodes.redis.lrange(key, 0, -1)
    ]
    return b"".join(fields[b"v1"] for _, fields in nodes.redis.xrange(node.keys.log)), b"".join(chunks)


def contents(model):
    return [(item, model.payload(id)) for id, item in model.catalogue.items()]


def retrievable(model):
    found = model.learner.retrieve({}, ANONYMOUS, Filter(), 10, lambda: 0.5)
    return {item.id for item in found.items}


def test_payloads_stay_out_of_the_log_and_checkpoints_and_a_late_replica_has_them(nodes, node):
    async def story(redis):
        replica = await start(node, redis)
        await feed(node, items(600))
        await pass_checkpoints(redis, replica)
        for held in log_and_checkpoints(nodes, node):
            assert (b"i599" in held, SECRET_TEXT.encode() in held) == (True, False)
        assert contents((await start(node, redis)).model) == contents(replica.model)
        assert SECRET_TEXT.encode() in replica.model.payload("i599")

    play(node, story)


def test_a_feed_that_changes_a_hundredth_logs_about_a_hundredth(nodes, node):
    async def story(redis):
        await start(node, redis)
        sizes = [len(log_and_checkpoints(nodes, node)[0])]
        for wanted in (items(900), items(9, price=2) + items(900)[9:]):
            await feed(node, wanted)
            sizes.append(len(log_and_checkpoints(nodes, node)[0]))
        assert 0 < sizes[2] - sizes[1] < 0.015 * (sizes[1] - sizes[0])

    play(node, story)


def test_a_feed_takes_effect_at_its_last_part_also_across_a_checkpoint(node):
    async def story(redis):
        replica = await start(node, redis)
        await send_part(redis, "monday", 0, 2, "tent")
        await pass_checkpoints(redis, replica)
        late = await start(node, redis)
        assert list(replica.model.catalogue) == list(late.model.catalogue) == ["atlas", "novel"]
        await send_part(redis, "monday", 1, 2, "mug")
        for each in (replica, late):
            await each.settle()
            assert list(each.model.catalogue) == ["atlas", "novel", "tent", "mug"]
            assert each.model.payload("tent") == b'{"feed":"monday"}'

    play(node, story)


def test_of_two_feeds_at_once_the_later_wins_and_the_other_leaves_nothing(nodes, node):
    async def story(redis):
        replica = await start(node, redis)
        for token, index, id in (("early", 0, "a"), ("late", 0, "b"), ("early", 1, "c"), ("late", 1, "d")):
            await send_part(redis, token, index, 2, id)
        await pass_checkpoints(redis, replica)
        assert list(replica.model.catalogue)[2:] == ["b", "d"]
        assert stored_payloads(nodes, node) == sorted(replica.model.catalogue.payloads.values())
        assert stored_payloads(nodes, node) == [b'{"feed":"late"}'] * 2

    play(node, story)


def test_a_change_that_finds_no_room_in_the_log_is_dropped_whole(node):
    async def story(redis):
        replica = await start(node, redis)
        await feed(node, items(997))
        await send_part(redis, "rival", 0, 1, "i0", "a", "b")
        await replica.settle()
        assert (len(replica.model.catalogue), b"rival" in replica.model.payload("i0")) == (999, False)

    play(node, story)


def test_replaced_payloads_are_deleted_and_a_replica_that_missed_them_recovers(nodes, node, caplog):
    async def story(redis):
        replica, sleeper = await start(node, redis), await start(node, redis)
        await feed(node, items(5))
        await feed(node, items(3, price=2))
        await replica.settle()
        assert (len(stored_payloads(nodes, node)), replica.model.payload("i4")) == (8, items(1)[0].payload)
        await pass_checkpoints(redis, replica)
        assert stored_payloads(nodes, node) == [item.payload for item in items(3, price=2)]
        await sleeper.settle()
        assert contents(sleeper.model) == contents(replica.model)
        assert "lacks the payloads" not in caplog.text

    play(node, story)


def test_payloads_that_redis_has_lost_are_reported_and_the_next_feed_restores_them(nodes, node, caplog):
    async def story(redis):
        await start(node, redis)
        await feed(node, items(3))
        nodes.redis.delete(node.keys.catalogue + "payloads:v1")
        replica = await start(node, redis)
        assert (replica.model.payload("i0"), "lacks the payloads" in caplog.text) == (b"{}", True)
        await feed(node, items(3))
        await replica.settle()
        assert replica.model.payload("i0") == items(1)[0].payload

    play(node, story)


def test_a_redis_that_comes_back_empty_is_seeded_with_the_payloads(nodes, node):
    async def story(redis):
        replica = await start(node, redis)
        await feed(node, items(600))
        await replica.settle()
        before = contents(replica.model)
        nodes.redis.delete(*nodes.redis.scan_iter(node.keys.meta.removesuffix("meta") + "*"))
        while not nodes.redis.exists(node.keys.meta):
            await replica.follower.step()
        assert contents((await start(node, redis)).model) == before
        assert nodes.redis.ttl(node.keys.catalogue + "payloads:v1") == -1

    play(node, story)


def test_a_change_of_item_features_reaches_stored_items_and_those_read_before_it(node):
    async def story(redis):
        running = await start(node, redis)
        await feed(node, items(1))
        await running.log.append(ItemsChanged((listing("released", 0, (), {"brand": "Old"}),)))
        outdated = Edit(running.model.catalogue.item_features)
        outdated.put(listing("late", 0, (), {"brand": "New", "price": 3}))
        node.config["item_features"] = [{"name": "brand", "kind": "category"}]
        restarted = await start(node, redis)
        await Payloads(redis).append(outdated.entry(), outdated.payloads)
        for replica in (running, restarted):
            await replica.settle()
            features = [for_learner(item).features for item in list(replica.model.catalogue.values())[2:]]
            assert features == [(("brand", (brand,)),) for brand in ("acme", "old", "new")]

    play(node, story)


def test_a_pause_outlasts_feeds_and_restarts_until_the_config_says_otherwise(node):
    async def story(redis):
        replica = await start(node, redis)
        await feed(node, items(2))
        await Payloads(redis).append(ItemsEdited(paused={"atlas": True, "i1": True}), {})
        await feed(node, items(1))
        await feed(node, items(2, price=2))
        await pass_checkpoints(redis, replica)
        node.config["items"][1]["paused"] = True
        assert retrievable((await start(node, redis)).model) == {"i0"}
        node.config["items"][0]["paused"] = False
        del node.config["items"][1]["paused"]
        assert retrievable((await start(node, redis)).model) == {"atlas", "novel", "i0"}

    play(node, story)


def test_a_variant_that_a_feed_lists_twice_stays_with_the_first_item(node):
    async def story(redis):
        replica = await start(node, redis)
        wanted = [listing("a", 0, (), {}, variants=["v", "b"]), listing("b", 0, (), {}, variants=["v", "w"])]
        assert len((await feed(node, wanted)).notes) == 1
        await replica.settle()
        assert [replica.model.item_id(id) for id in ("v", "b", "w", "x")] == ["a", "b", "b", None]
        await feed(node, wanted[1:])
        await replica.settle()
        assert replica.model.item_id("v") == "b"

    play(node, story)


def test_a_large_checkpoint_waits_until_the_log_has_grown_by_a_share_of_it(node, monkeypatch):
    monkeypatch.setattr(checkpointer, "SMALL_BYTES", 0)

    async def story(redis):
        replica = await start(node, redis, every=10)
        await feed(node, items(900))
        await replica.settle()
        checkpoints = checkpointer.Checkpoints(redis)
        first, grown_from = await checkpoints.newest(), replica.model.applied_bytes
        while await checkpoints.newest() == first:
            await add_outcomes(redis, 20)
            await replica.settle()
        assert 1 <= (replica.model.applied_bytes - grown_from) / (checkpointer.GROWTH_SHARE * first.size) < 1.5

    play(node, story)


@pytest.mark.slow
def test_no_request_sees_half_of_a_feed_and_requests_run_while_it_is_applied(node):
    node.config |= {"learning": RANK, "items": []}

    async def story(redis):
        replica = await start(node, redis)
        await feed(node, items(3000))
        await replica.settle()
        await feed(node, [listing(f"new{n}", 0, (), {}) for n in range(4000)])
        applying, seen, model = asyncio.create_task(replica.settle()), set(), replica.model
        while not applying.done():
            is_staging = len(model.catalogue.payloads) == 7000 and not model.memory.feed
            seen.add((len(model.catalogue), frozenset(id[0] for id in retrievable(model)), is_staging))
            await asyncio.sleep(0)
        assert {state[:2] for state in seen} == {(3000, frozenset("i")), (4000, frozenset("n"))}
        assert (3000, frozenset("i"), True) in seen

    play(node, story)


@pytest.mark.slow
def test_a_node_moves_to_dcza_rank_and_back_where_its_items_fit(node, monkeypatch):
    node.config["learning"] = {"algorithm": "dcza-plus"}

    async def story(redis):
        replica = await start(node, redis)
        await feed(node, items(5))
        await pass_checkpoints(redis, replica)
        before = contents(replica.model)
        node.config["learning"] = RANK
        ranking = await start(node, redis)
        assert (contents(ranking.model), ranking.model.memory.learned) == (before, 200)
        assert (ranking.model.learner.setup.items, len(retrievable(ranking.model))) == ((), 7)

        await feed(node, items(1200))
        node.config["learning"] = {"algorithm": "dcza-plus"}
        with pytest.raises(SetupError, match="dcza-rank"):
            await start(node, redis)
        await feed(node, items(5))
        with monkeypatch.context() as patch:
            patch.setattr(changes, "create", lambda setup: pytest.fail(f"check built a learner: {setup.settings}"))
            assert (await changes.preview(load_config(node.write())))[1].causes == ["algorithm"]
        back = await start(node, redis)
        assert (contents(back.model), len(back.model.learner.setup.items)) == (before, 7)

    play(node, story)


@pytest.mark.slow
def test_a_new_ranker_learns_the_interactions_in_the_log_as_if_it_had_been_there(nodes, node):
    async def story(redis, node, first):
        node.config["learning"] = first
        await start(node, redis)
        await feed(node, items(300))
        await redis.run("change", encode(Interacted([Interaction("i7", "purchase", ("i8",))] * 20)))
        node.config["learning"] = RANK
        snapshot = (await start(node, redis)).model.learner.snapshot()
        return snapshot.state, {name: array.tobytes() for name, array in snapshot.arrays.items()}

    other = nodes.make("other", item_features=node.config["item_features"])
    moved = play(node, lambda redis: story(redis, node, {"algorithm": "dcza"}))
    assert moved == play(other, lambda redis: story(redis, other, RANK))
