import pytest

from tests.outside import VARIABLE, outside, public_table

STOPS = (pytest.skip.Exception, pytest.fail.Exception)  # both are caught, or a wrong skip would go unnoticed


def test_without_the_variable_a_test_skips_and_names_it(monkeypatch):
    monkeypatch.delenv(VARIABLE, raising=False)
    with pytest.raises(STOPS, match=VARIABLE) as stopped:
        outside("data")
    assert stopped.type is pytest.skip.Exception


def test_with_the_variable_missing_data_fails(monkeypatch, tmp_path):
    monkeypatch.setenv(VARIABLE, str(tmp_path))
    with pytest.raises(STOPS, match=r"letter\.csv\.gz") as stopped:
        public_table("letter")
    assert stopped.type is pytest.fail.Exception


def test_a_relative_folder_gives_a_path_that_holds_in_any_directory(monkeypatch, tmp_path):
    (tmp_path / "outside" / "data").mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(VARIABLE, "outside")
    assert outside("data") == tmp_path / "outside" / "data"
