"""Three shops. `books` is on each side of both kinds of deal."""

from tests.faults.sales.story import Deal, Shop
from tests.processes import FEATURES, SECRET

WINDOW_S = 3
KEPT_DAYS = 0.25
"""Both `sale_days` and `refund_days`, so that a day's absence outlasts every deadline."""
# On amounts in cents, these shares give debts that must be rounded, some from exactly half.
REFERS, BUYS = Deal(referral_share="0.08345"), Deal("0.012345", "0.12345")
SHOPS = {
    shop.name: shop
    for shop in (
        Shop("books", "dcza", "zero", "0.3", {"games": REFERS, "camping": BUYS}),
        Shop("games", "dcza", "ignore", "0.125", {"books": Deal(referral_share="0.033333"), "camping": BUYS}),
        Shop("camping", "dcza", "zero", "1", {"books": Deal("0", "0.0701"), "games": REFERS}),
    )
}


def configs(proxy_port, checkpoint_every):
    return [_config(shop, proxy_port, checkpoint_every) for shop in SHOPS.values()]


def _config(shop, proxy_port, checkpoint_every):
    money = {"unit": "EUR", "max_reward": 100, "margin": float(shop.margin)}
    return {
        "node": {"name": shop.name, "checkpoint_every": checkpoint_every, "log_length": 10**12},
        "learning": {"algorithm": shop.algorithm},
        "feedback": {"window_s": WINDOW_S, "silence": shop.silence, "sale_days": KEPT_DAYS, "refund_days": KEPT_DAYS}
        | money,
        "features": [*FEATURES, {"name": "visit", "kind": "number", "min": 0, "max": 10**9}],
        "items": [{"id": f"{shop.name}-{n}"} for n in range(2)],
        "peers": [
            {"name": peer, "url": f"http://127.0.0.1:{proxy_port}/{peer}", "secret": SECRET, "timeout_ms": 1000}
            | {"share": ["device", "visit"], "max_referral_share": 0.1}
            | {key: float(value) for key, value in deal._asdict().items()}
            for peer, deal in shop.deals.items()
        ],
    }
