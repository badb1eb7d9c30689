import pytest

from loadgen.bench import page_costs


@pytest.mark.slow
def test_a_page_of_ten_takes_under_three_times_the_bytes_of_a_page_of_one(capsys):
    page_costs.main(pages=200, rounds=1, algorithm="dcza-plus")
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()]
    ratios = {row[0]: row[-1] for row in rows}
    assert 1 < float(ratios[page_costs.OPEN_BYTES]) < 3
    assert 1 < float(ratios[page_costs.LOG_BYTES]) < 3
    assert "Redis us: all three" in ratios
