import pytest

from service.errors import InputError
from service.evaluation import evaluate, gather
from service.tables import read_log
from tests.service.tables.saving import save


def test_dcza_rank_is_refused_with_what_to_do_instead(tmp_path):
    log = gather(read_log(save(tmp_path, "item,reward,propensity\na,1,0.5\nb,0,0.5\n")))
    with pytest.raises(InputError, match=r"dcza-rank cannot be evaluated.*simulate"):
        evaluate(log, "dcza-rank")
