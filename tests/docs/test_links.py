"""Links between pages, and the names of pages in the source, lead somewhere."""

import os
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from tests.cli.commands import CHECKOUT

MARKDOWN = MarkdownIt("commonmark").enable("table")
PAGE_NAME = re.compile(r"(?<![\w/.-])(docs/[\w-]+\.md|(?:\w+/)+README\.md)(#[\w-]+)?")


def files_under(root):
    """Leaves out what installs, builds and running nodes put there."""
    for folder, folders, names in os.walk(root):
        folders[:] = [name for name in folders if name == ".ci" or not re.fullmatch(r"[._].*|build|data|venv", name)]
        yield from (Path(folder, name) for name in names)


def anchors_of(page):
    """As GitHub makes them. A heading that repeats gets a number."""
    tokens, seen = MARKDOWN.parse(page.read_text("utf-8")), Counter()
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children)
            anchor = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
            yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
            seen[anchor] += 1


def links_of(page):
    for token in MARKDOWN.parse(page.read_text("utf-8")):
        for child in token.children or ():
            if link := child.attrGet("href") or child.attrGet("src"):
                yield link


def resolves(target, anchor):
    return target.exists() and (not anchor or target.suffix != ".md" or anchor in anchors_of(target))


def broken_links(root):
    for page in (file for file in files_under(root) if file.suffix == ".md"):
        for link in links_of(page):
            url = urlsplit(link)
            target = page.parent / unquote(url.path) if url.path else page
            if not url.scheme and not resolves(target, unquote(url.fragment)):
                yield f"{page.relative_to(root)}: {link}"


def missing_pages(root):
    for file in files_under(root):
        if file.suffix != ".md" and file != Path(__file__):
            for name, anchor in PAGE_NAME.findall(file.read_text("utf-8", "replace")):
                if not resolves(root / name, anchor[1:]):
                    yield f"{file.relative_to(root)}: {name}{anchor}"


def test_every_relative_link_and_anchor_resolves():
    assert list(broken_links(CHECKOUT)) == []


def test_every_page_that_the_source_names_exists():
    assert list(missing_pages(CHECKOUT)) == []


def test_the_readme_links_to_every_page():
    linked = {urlsplit(link).path for link in links_of(CHECKOUT / "README.md")}
    assert {f"docs/{page.name}" for page in (CHECKOUT / "docs").glob("*.md")} <= linked


@pytest.mark.parametrize("link", ["absent.md", "#absent", "page.md#absent", "page.md#post-v1items-2"])
def test_a_broken_link_is_found(tmp_path, link):
    headings = "# `POST /v1/items`\n\n# POST /v1/items\n\n```sh\n# absent\n```\n\n"
    (tmp_path / "page.md").write_text(f"{headings}[a](#post-v1items) [b](page.md#post-v1items-1) [c]({link})")
    assert list(broken_links(tmp_path)) == [f"page.md: {link}"]


def test_a_missing_page_is_found(tmp_path):
    (tmp_path / "alerts.yml").write_text("# See docs/absent.md.")
    assert list(missing_pages(tmp_path)) == ["alerts.yml: docs/absent.md"]
