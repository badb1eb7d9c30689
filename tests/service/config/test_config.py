import pytest

from coopzoom.cli.network import read_network
from service.config import load_config
from service.errors import SetupError

NODE = '[node]\nname = "books"\n'
PEER = '[[peers]]\nname = "outdoor"\nsecret = "hush-hush"\n'
BRAND = '[[item_features]]\nname = "brand"\nkind = "category"\n'
AGE = '[[features]]\nname = "age"\nkind = "number"\n'
YEARS = AGE.replace("age", "years")


def load(tmp_path, text, **options):
    (tmp_path / "books.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config(tmp_path / "books.toml", **options)


def test_the_defaults_hold_a_thousand_pages_of_ten_a_second(tmp_path):
    config = load(tmp_path, NODE)
    assert config.node.max_open_events > 1000 * 10 * config.feedback.window_s


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "node: is required"),
        ("[node", "not valid TOML"),
        ('[node]\nname = "Books"', "node.name: must be"),
        ('[node]\nname = "books\\n"', "node.name: must be"),
        (NODE + 'lisen = "x"', "node.lisen: is not known; did you mean 'listen'?"),
        (NODE + "[lerning]", "lerning: is not known; did you mean 'learning'?"),
        (NODE + 'listen = "8001"', "node.listen: must be HOST:PORT"),
        (NODE + 'listen = "127.0.0.1:99999"', "node.listen: must be HOST:PORT"),
        (NODE + 'listen = "0.0.0.0:8001"', "node.listen: with no key set"),
        (NODE + 'redis = "http://:hush-hush@h"', "node.redis: must start with"),
        (NODE + 'app_key = "env:COOPZOOM_NOT_SET"', "node.app_key: the environment variable COOPZOOM_NOT_SET"),
        (NODE + 'app_key = "file:none"', "node.app_key: cannot read the file"),
        (NODE + 'app_key = ""', "node.app_key: is empty"),
        (NODE + 'app_key = "hush-hush é"', "node.app_key: must be printable"),
        (NODE + "app_key = []", "node.app_key: expected a list of length >= 1"),
        (NODE + "app_key = 7", "node.app_key: expected text or a list, got an integer"),
        (NODE + 'app_key = ["hush-hush", 7]', "node.app_key[1]: expected text"),
        (NODE + 'admin_key = ["hush-hush", ""]', "node.admin_key[1]: is empty"),
        (NODE + 'admin_key = ["a", "hush-hush é"]', "node.admin_key: must be printable"),
        (NODE + PEER.replace('"hush-hush"', '["hush-hush", "file:none"]'), "peers[0].secret[1]: cannot read"),
        (NODE + PEER + "max_requests_per_s = 0", "peers[0].max_requests_per_s: expected an integer >= 1"),
        (NODE + "".join(AGE.replace("age", f"f{n}") for n in range(65)), "features: expected a list of length <= 64"),
        (NODE + "".join(PEER.replace("outdoor", f"p{n}") for n in range(65)), "peers: expected a list of length <= 64"),
        (NODE + "".join(f'[[items]]\nid = "{n}"\n' for n in range(1001)), "dcza-rank"),
        (NODE + '[[items]]\nid = "a"\nvariants = ["b"]\n[[items]]\nid = "b"', "items[0].variants: 'b' already"),
        (NODE + 2 * BRAND, "item_features[1].name: 'brand' is taken"),
        (NODE + BRAND.replace("category", "word"), "item_features[0].kind: cannot be 'word'"),
        (NODE + BRAND.replace("brand", "é" * 300), "item_features[0].name: must be 1 to 512 bytes"),
        (NODE + '[learning]\nalgorithm = "dcza-rank"\n' + PEER, "peers[0].payload_fields: is required"),
        (NODE + PEER + "max_slots = 51", "peers[0].max_slots: expected an integer <= 50"),
        (NODE + "[learning]\nmax_bidders = 0", "learning.max_bidders: expected an integer >= 1"),
        (NODE + AGE + PEER + 'share_viewed = ["age"]', "share_viewed: 'age' is not an item feature; declared: none"),
        (NODE + AGE + PEER + 'rename = { years = "age" }', "peers[0].rename: 'years' is not one of our features"),
        (NODE + AGE + PEER + 'rename = { age = "" }', "peers[0].rename.age: must be 1 to 512 bytes"),
        (NODE + AGE + YEARS + PEER + 'rename = { age = "x", years = "x" }', "'age' and 'years' would both be 'x'"),
        (NODE + AGE + YEARS + PEER + 'share = "all"\nrename = { age = "years" }', "would both be 'years'"),
        (NODE + PEER + 'payload_fields = "title"', "peers[0].payload_fields: cannot be 'title'"),
        (NODE + '[learning]\nalgorithm = "ucb"', "learning.algorithm: cannot be 'ucb'; use one of"),
        (NODE + "[learning]\nholdout = 2", "learning.holdout: expected a number <= 1"),
        (NODE + "[learning]\nholdout = nan", "learning.holdout: expected a number"),
        (NODE + '[feedback]\nwindow_s = "600"', "feedback.window_s: expected a number, got text"),
        (NODE + "[feedback]\nmax_reward = 0", "feedback.max_reward: expected"),
        (NODE + AGE + AGE, "features[1].name: 'age' is taken"),
        (NODE + AGE + "min = 5\nmax = 5", "features[0].max: must be above min"),
        (NODE + AGE + "max = inf", "features[0].max: expected"),
        (NODE + AGE + 'values = ["a"]', "features[0].values: does not apply"),
        (NODE + '[learning]\nalgorithm = "dcza"\n' + AGE, "features[0].min: dcza needs it"),
        (NODE + '[[features]]\nname = "a"\nkind = "text"', "features[0].kind: cannot be 'text'"),
        (NODE + "[[items]]\nid = 7", "items[0].id: expected text"),
        (NODE + f'[[items]]\nid = "{"é" * 300}"', "items[0].id: must be 1 to 512 bytes"),
        (NODE + f'[[items]]\nid = "a"\npayload = {{ t = "{"x" * 9000}" }}', "items[0].payload: is 9008 bytes"),
        (NODE + '[[items]]\nid = "a"\ncost = -1', "items[0].cost: expected"),
        (NODE + '[[peers]]\nname = "outdoor"', "peers[0].secret: is required"),
        (NODE + PEER + 'url = "http://h"', "peers[0].share: is required with url"),
        (NODE + PEER + 'url = "hush-hush:80"\nshare = "all"', "peers[0].url: must be like"),
        (NODE + PEER + 'url = "http://h"\nshare = ["age"]', "peers[0].share: 'age' is not a feature"),
        (NODE + PEER + 'url = "http://h"\nshare = "age"', "peers[0].share: cannot be 'age'"),
        (NODE + PEER.replace("outdoor", "books"), "peers[0].name: is this node's own name"),
        (NODE + PEER.replace("outdoor", "own"), "peers[0].name: cannot be"),
        (b'[node]\nname = "b\xfccher"', "save it as UTF-8"),
    ],
    ids=lambda value: value[-40:],
)
def test_a_bad_config_names_the_file_and_the_key_and_no_secret(tmp_path, text, said):
    with pytest.raises(SetupError) as error:
        load(tmp_path, text)
    assert str(error.value).startswith(f"{tmp_path / 'books.toml'}: ")
    assert said in str(error.value)
    assert "hush-hush" not in str(error.value)


def test_secrets_and_urls_come_from_the_environment_and_from_files(tmp_path, monkeypatch):
    monkeypatch.setenv("BOOKS_KEY", "from-env")
    (tmp_path / "url").write_text("http://127.0.0.1:8002/\n")
    config = load(tmp_path, NODE + 'app_key = "env:BOOKS_KEY"\n' + PEER + 'url = "file:url"\nshare = []')
    assert (config.node.app_key, config.peers[0].url) == ("from-env", "http://127.0.0.1:8002")
    assert config.node.data_dir == str(tmp_path / "data")


def test_each_entry_of_a_list_is_looked_up_and_the_command_line_uses_the_first(tmp_path, monkeypatch):
    monkeypatch.setenv("BOOKS_KEY", "from-env")
    (tmp_path / "old").write_text("from-file\n")
    both = '["env:BOOKS_KEY", "file:old"]'
    config = load(tmp_path, NODE + f'app_key = {both}\nadmin_key = ["a", "b"]\n' + PEER.replace('"hush-hush"', both))
    assert config.node.app_key == config.peers[0].secret == ("from-env", "from-file")
    assert [(node.app_key, node.admin_key) for node in read_network(tmp_path)] == [("from-env", "a")]


def test_a_secret_that_is_not_text_stops_the_start(tmp_path, monkeypatch):
    monkeypatch.setenv("BOOKS_KEY", "\udcff")
    with pytest.raises(SetupError, match="secret: must be UTF-8"):
        load(tmp_path, NODE + PEER.replace("hush-hush", "env:BOOKS_KEY"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = NODE + '[[items]]\nid = "café"\n'
    assert load(tmp_path, text.replace("\n", "\r\n").encode(encoding)) == load(tmp_path, text)


def test_the_listen_flag_is_held_to_loopback_too(tmp_path):
    assert load(tmp_path, NODE, listen="[::1]:9000").url == "http://[::1]:9000"
    with pytest.raises(SetupError, match="loopback"):
        load(tmp_path, NODE, listen="0.0.0.0:9000")


def test_a_peer_without_a_url_is_no_choice(tmp_path):
    assert load(tmp_path, NODE + PEER).setup().peers == ()
