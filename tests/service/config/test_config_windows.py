import pytest

from service.errors import SetupError
from tests.service.config.test_config import NODE, load

TEXT = NODE + '[[items]]\nid = "café"\npayload = { title = """Größe – 5 €\nneu""" }\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_every_windows_encoding_reads_the_same_and_a_guess_is_reported(tmp_path, caplog, encoding):
    assert load(tmp_path, TEXT.replace("\n", "\r\n").encode(encoding)) == load(tmp_path, TEXT)
    assert ("line 4 is not UTF-8, so the file is read as Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("key", [r"'file:keys\new.txt'", r'"file:keys\\new.txt"', r"'file:.\keys\new.txt'"])
def test_backslashes_separate_folders(tmp_path, key):
    (tmp_path / "keys").mkdir()
    (tmp_path / "keys" / "new.txt").write_text("from-powershell\r\n", "utf-16")
    node = load(tmp_path, NODE + f"app_key = {key}\ndata_dir = 'var\\books'").node
    assert (node.app_key, node.data_dir) == ("from-powershell", str(tmp_path / "var" / "books"))


def test_a_folder_with_a_backslash_in_its_name_is_still_found(tmp_path):
    (tmp_path / "a\\b").mkdir()
    assert load(tmp_path, NODE + "data_dir = 'a\\b'").node.data_dir == str(tmp_path / "a\\b")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (rb'data_dir = "C:\Users\me"', "line 3.*backslash"),
        (rb'data_dir = "var\data"', "line 3.*backslash"),
        (rb'data_dir = "var\books"', "node.data_dir: .*backslash"),
        (rb'app_key = "file:keys\new.txt"', "node.app_key: .*backslash"),
        (rb"data_dir = 'C:\data'", "node.data_dir: is a path on Windows"),
        (rb"data_dir = 'C:/data'", "node.data_dir: is a path on Windows"),
        (rb"app_key = 'file:\\server\key'", "node.app_key: is a path on Windows"),
        ("data_dir = “data”".encode("cp1252"), "line 3.*curly quotes"),
        ("data_dir =\u00a0'a'".encode(), "line 3.*no-break space"),
        ("# Москва".encode("cp1251"), "line 3 is not UTF-8"),
        ("# é".encode() + " é".encode("cp1252"), "line 3 is not UTF-8"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused_with_its_place_and_cause(tmp_path, line, said):
    with pytest.raises(SetupError, match=said):
        load(tmp_path, NODE.encode() + line + b"\r\n")
