import re
import sys

import pytest

from loadgen.bench.bidding import main


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads the nodes' CPU from /proc")
def test_it_measures_pages_with_and_without_bidders_at_all_three_nodes(capsys):
    main(visits=60, pages=30)
    printed = capsys.readouterr().out
    assert re.findall(r"^(own|with bids): books .* kitchen .* outdoor ", printed, re.MULTILINE) == ["own", "with bids"]
