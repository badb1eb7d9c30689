import base64
import re

from service.store.node_key import NodeKey
from service.store.sealing import Sealer

KEY = NodeKey(redis=None)  # random until it is loaded
MEMOS = Sealer(KEY, b"memo")
NOTE = b"what the learner knew"


def test_a_token_is_safe_in_a_url_hides_its_content_and_never_repeats():
    token = MEMOS.seal(NOTE, "books", "tent")
    assert re.fullmatch(r"[\w-]+", token, re.ASCII)
    assert b"learner" not in base64.urlsafe_b64decode(token + "==")
    assert token != MEMOS.seal(NOTE, "books", "tent")
    assert Sealer(KEY, b"memo").open(token, "books", "tent") == NOTE


def test_it_opens_for_no_other_key_purpose_or_binding():
    token = MEMOS.seal(NOTE, "books", "tent")
    assert Sealer(NodeKey(redis=None), b"memo").open(token, "books", "tent") is None
    assert Sealer(KEY, b"referral").open(token, "books", "tent") is None
    for bound in [("toys", "tent"), ("books", "stove"), ("book", "stent"), ("books",)]:
        assert MEMOS.open(token, *bound) is None


def test_no_altered_token_opens():
    token = MEMOS.seal(NOTE, "books")
    swapped = [token[:at] + letter + token[at + 1 :] for at in range(len(token)) for letter in "AB"]
    shortened = [token[:length] for length in range(len(token))]
    for altered in {*swapped, *shortened, token + "=", token + "A", f" {token}", "é"} - {token}:
        assert MEMOS.open(altered, "books") is None, altered
