"""The fixture of a shop with a feed, visitors, placements, bids, late sales, and referrals in both directions."""

import contextlib
import csv
import io
import time

from tests.cli.commands import run
from tests.formats.century import CENTURY_S
from tests.formats.files import save
from tests.processes import wait_until
from tests.service.peers.partner import Partner
from tests.service.sales.shops import MONEY, convert, show

YEAR_S = 365 * 86_400
FAR_US = 5 * 10**15
"""A line's number is read as a time, and one that is 800 days old is dropped."""
FEED = """id,item_group_id,title,brand,price,availability
map-s,map,Road map,Ridge,{price},in stock
map-l,map,Road map,Ridge,14,in stock
guide,,Alpine guide,Ridge,20,in stock
poems,,Liebesgedichte für Bergsteiger,Öl,9,in stock
diary,,Diary,Öl,5,out of stock
"""
OWN = ["atlas", "guide", "map"]
"""A page of three own items has its memos packed together."""
PLACEMENTS = [{"name": "home"}, {"name": "email", "frequency_cap": {"count": 5, "hours": 24}}]
ITEM_FEATURES = {"title": "text", "brand": "category", "price": "number"}
ASKED = [{}, {"context": {"age": 20, "device": "mobile"}}, {"context": {"age": 70, "placement": "home"}}]


class Trader(Partner):
    """A peer that bids, agrees to referrals and confirms lines."""

    def __init__(self, name):
        super().__init__(name)
        self.last_line = 0

    def deliver(self, handler):
        bid = {"id": "tent", "best_guess": True, "estimate": 2.0, "memo": "the peer's memo"}
        token = {"referral": f"token-{time.monotonic_ns()}", "sale_s": YEAR_S}
        handler.reply(bid | (token if handler.message.get("referral_share") else {}))

    def agree(self, handler):
        if not handler.path.endswith("/v1/lines"):
            return super().agree(handler)
        if handler.message["after"] <= self.last_line:
            self.last_line = max([self.last_line, *(line["sequence"] for line in handler.message["lines"])])
        return handler.reply({"last": self.last_line})

    def ask(self, node):
        """An offer of the node's, with a referral token and perhaps a memo."""
        call = {"unit": "EUR", "referral_share": 0.08, "only": {"ids": ["guide"]}, "viewed": [{"title": "Alps"}]}
        return self.send(node, "calls", call).json

    def report_follow(self, node, offer, sequence):
        outcome = {"item": offer["id"], "amount": "0.000000", "day": "2026-01-01", "reward": 0, "followed": True}
        outcome |= {"referral": offer["referral"], "memo": offer.get("memo")}
        assert self.send(node, "outcomes", {"outcomes": [{"sequence": sequence, "outcome": outcome}]}).json["applied"]

    def report_line(self, node, token, number, id, amount):
        """A sale or a refund of the one order that came from a link of the node's."""
        line = {"day": "2026-01-02", "time": 1767312000.0, "order": "theirs", "id": id, "amount": amount, "share": 0.1}
        line |= {"owed": f"{amount / 10:.6f}", "refund_until": 1767312000.0 + CENTURY_S, "referral": token}
        lines = {"after": 0, "lines": [{"sequence": FAR_US + number, "line": line}]}
        assert self.send(node, "lines", lines).json == {"last": FAR_US + number}


@contextlib.contextmanager
def traders():
    """The node pays the first a revenue share and for its referrals, and refers visitors to the second."""
    with Trader("partner") as partner, Trader("seller") as seller:
        yield partner, seller


def observe(node):
    """What a node that opens the fixture must answer."""
    items, status = node.ok("GET", "/v1/items")["items"], node.status()
    ranked = [{"visitor": "ann", "viewing": ["map"]}] if status["algorithm"] == "dcza-rank" else []
    accounts = node.ok("GET", "/v1/ledger")["peers"]
    statement = csv.DictReader(io.StringIO(node.send("GET", "/v1/statement?rows=lines").body.decode()))
    return {
        "estimates": [_estimates(node, asked) for asked in [*ASKED, *ranked]],
        "items": [node.ok("GET", f"/v1/items/{item['id']}") for item in items],
        "ann": node.ok("GET", "/v1/visitors/ann"),
        "ledger": {name: _without(account, "answered") for name, account in accounts.items()},
        "lines": [_without(row, "delivery") for row in statement],
        "reports": [_figures(node.ok("GET", f"/v1/report{query}")) for query in ("", "?placement=home")],
        "counts": [status["learned"], status["interactions"]],
    }


def _without(fields, name):
    """For a field that a running node changes by itself."""
    return {key: value for key, value in fields.items() if key != name}


def _estimates(node, asked):
    choices = node.ok("POST", "/v1/explain", asked)["choices"]
    return {each.get("item") or each["peer"]: [each["low"], each["mean"], each["high"]] for each in choices}


def _figures(report):
    booked = {name: peer["booked"] for name, peer in report["peers"].items()}
    return {"own": report["own"], "peers": booked, "holdout": report["gain"]["baseline"], "days": report["days"]}


def interact(node, visitor, item, **fields):
    return node.ok("POST", "/v1/interactions", {"interactions": [{"visitor": visitor, "item": item, **fields}]})


def stock(node, price):
    (feed := node.path.with_suffix(".csv")).write_text(FEED.format(price=price), "utf-8")
    done = run("items", node.path, feed)
    assert done.returncode == 0, done.stderr
    wait_until(lambda: node.send("GET", "/v1/items/map").json.get("payload", {}).get("price") == price)
    node.ok("PATCH", "/v1/items/poems", {"paused": price % 2 == 0})


def browse(node, pages):
    for n in range(pages):
        visitor, context = f"visitor-{n % 12}", {"age": n * 37 % 100, "device": ["mobile", "desktop"][n % 2]}
        named = {"visitor": visitor, "placement": "home"} if n % 3 else {}
        page = node.recommend(context, count=3, only=None if n % 2 else OWN, **named)
        liked = "guide" if context["age"] < 50 else "map"
        assert node.feedback(page, rewards=[3 * (item["id"] == liked) for item in page["items"]]).status == 200
        interact(node, visitor, liked)


def sell(node, partner, seller, number):
    """Makes a sale of each kind, and returns what a test needs to refund them."""
    own = node.recommend(only=["guide"], visitor="ann", placement="email")
    shared, referred, offer = show(node, partner), show(node, seller), partner.ask(node)
    assert node.feedback(own, followed=True).status == node.feedback(referred, followed=True).status == 200
    assert node.feedback(shared, id="sale", reward=28, amount=100).status == 200
    partner.report_follow(node, offer, number)
    node.settle()

    assert interact(node, "ann", "guide", kind="purchase", order=f"own-{number}", amount=20)["attributed"] == 1
    assert node.feedback(shared, id="part", reward=-7, amount=-25).status == 200
    seller.report_line(node, link := referred["items"][0]["referral"], number, "sale", 50)
    assert convert(node, f"referred-{number}", 200, offer["referral"]).status == 200
    return {"own": f"own-{number}", "shared": shared["event_id"], "link": link, "referred": f"referred-{number}"}


def make_shop(nodes, algorithm, fixture):
    node = nodes.make(
        f"shop-{algorithm}",
        [{"id": "atlas", "cost": 0.125, "payload": {"title": "Atlas"}}],
        node={"checkpoint_every": 40},
        feedback=MONEY | {"max_reward": 50, "window_s": YEAR_S},
        learning={"algorithm": algorithm, "seed": 1, "holdout": 0.25},
        visitors={"keep_days": CENTURY_S / 86_400},
        item_features=[{"name": name, "kind": kind} for name, kind in ITEM_FEATURES.items()],
        placements=PLACEMENTS,
    )
    node.module = "tests.formats.century"
    with traders() as (partner, seller):
        shared = {"payload_fields": ["title"], "bids": True}
        node.partner(partner, commission=0.05, revenue_share=0.1, max_referral_share=0.1, **shared)
        node.partner(seller, referral_share=0.1, **shared)
        stock(node.start(), 11)
        sell(node, partner, seller, 1)
        browse(node, 60)
        wait_until(lambda: nodes.redis.llen(node.keys.checkpoints) == 2)
        node.stop()

        # All that follows is in the log after the checkpoint.
        node.config["node"]["checkpoint_every"] = 1000
        stock(node.start(), 12)
        browse(node, 4)
        sales = sell(node, partner, seller, 2)
        wait_until(lambda: "pending_lines" not in node.status()["peers"][partner.name])
        partner.on_other = lambda handler: handler.reply({}, 503)
        assert convert(node, sales["referred"], -50, id="undelivered").status == 200

        page = node.recommend({"age": 30}, count=3, only=OWN, visitor="bob", placement="home")
        assert node.feedback(page, slot=0, reward=0).status == 200
        wait_until(lambda: node.status()["open_events"] == 2)
        exported = run("export", node.path, node.path.with_suffix(".jsonl"))
        assert exported.returncode == 0, exported.stderr
        expected = {"sales": sales, "open": page, "offer": partner.ask(node), "cursor": exported.stdout.split()[-1]}
        save(fixture, node, nodes.redis, expected | {"seen": observe(node)})
