"""The two example shops, started as docs/sales.md says, and walked through in Chromium."""

import os
import pty
import re
import shlex
import subprocess
import sys
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from tests.cli.commands import CHECKOUT, run
from tests.cli.test_demo import LOG_IN, linux, read_until, scratch  # noqa: F401
from tests.processes import wait_until

pytestmark = [pytest.mark.slow, linux]
COMMAND = [sys.executable, CHECKOUT / "examples" / "shop" / "partners.py"]
PATIENCE_MS = 90_000


@pytest.fixture
def printed(scratch):  # noqa: F811
    """What the command printed. Afterwards, Ctrl-C must end all that it started."""
    ours, theirs = pty.openpty()
    with (
        open(ours, "r+b", buffering=0) as terminal,
        subprocess.Popen([*LOG_IN, *COMMAND], stdin=theirs, env=scratch.env) as example,
    ):
        os.close(theirs)
        try:
            yield read_until(terminal, "Ctrl-C stops")
            assert len(scratch.processes()) >= 5
            terminal.write(b"\x03")
            assert "Traceback" not in read_until(terminal)
            assert (example.wait(60), scratch.leftovers()) == (0, [])
        finally:
            example.kill()


@pytest.fixture
def visit(browser, printed):
    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE_MS)

        def open_page(url):
            (page := context.new_page()).goto(url)
            return page

        yield open_page


def buy(page, link):
    """Returns the price."""
    link.click()
    page.get_by_role("button", name="Add to basket").click()
    button = page.get_by_role("button", name="Buy for")
    price = Decimal(button.inner_text().partition("€")[2])
    button.click()
    expect(page.locator("h1")).to_have_text("Thank you", timeout=PATIENCE_MS)
    return price


def shows(dashboard, table, row, column, amount):
    headings = dashboard.locator(f"#{table} thead th")
    place = wait_until(lambda: column in (texts := headings.all_text_contents()) and texts.index(column) + 1, 120)
    cell = dashboard.locator(f"#{table} tbody tr", has_text=row).locator(f"> :nth-child({place})")
    expect(cell).to_have_text(f"{amount:.2f}", timeout=PATIENCE_MS)


def test_a_referred_sale_its_refund_and_an_own_sale_show_on_the_dashboards(printed, visit):
    books, books_node, outdoor, outdoor_node = re.findall(r"http://\S+", printed)
    page = visit(books)
    margin = buy(page, page.locator(".slate a:not([href*=cz_ref])").first) * Decimal("0.25")

    partners_item = page.get_by_text("sold by outdoor")
    wait_until(lambda: page.goto(books) and partners_item.count(), 120)
    share = buy(page, partners_item) * Decimal("0.08")
    address, order = page.url.split("orders/")
    assert address == outdoor
    referrer, seller = visit(f"{books_node}#/partners"), visit(f"{outdoor_node}#/partners")
    shows(referrer, "peers", "outdoor", "Balance", share)
    shows(seller, "peers", "books", "Balance", -share)

    page.get_by_role("button", name="Return it").click()
    expect(page.locator("h1")).to_have_text("Refunded", timeout=PATIENCE_MS)
    shows(referrer, "peers", "outdoor", "Balance", 0)
    shows(seller, "peers", "books", "Balance", 0)
    statement = run(command=shlex.split(re.findall(r".* ledger .*", printed)[0])).stdout
    assert re.findall(r" (sale|refund) +(\w+) ", statement) == [(kind, order) for kind in ("sale", "refund")]
    referrer.click("#to-overview")
    shows(referrer, "booked", "own items", "Reward", margin)
