import os
import threading
import tracemalloc

import pytest

from learner_core.setup import Feature
from service.errors import InputError
from service.tables import Layout, blocks, feature_column, features, is_log, json_lines, kinds, parquet, read_log
from service.tables.spreadsheet import defuse
from tests.service.tables.saving import FORMS, save, text

COLUMNS = ("spend", "city", "zip", "day", "user_id", "item", "reward", "propensity", "meta:peer")
RECORDS = [
    dict(zip(COLUMNS, row, strict=True))
    for row in [
        (12.5, "Orléans", "02134", "2026-03-01", 7, "tent", 1.5, 0.25, None),
        (None, None, "10001", "2026-03-01", 8, "atlas", None, 1.0, None),
        (3.0, 'Oslo, "N"', "02134", "2026-03-02", 9, "007", 0.0, None, None),
    ]
]
READ = [
    ({"spend": 12.5, "city": "orléans", "zip": "02134"}, "tent", 1.5, 0.25),
    ({"zip": "10001"}, "atlas", None, 1.0),
    ({"spend": 3.0, "city": 'oslo, "n"', "zip": "02134"}, "007", 0.0, None),
]
HEAD = "x,item,reward,propensity\n"


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CHARACTERS", 5)
    monkeypatch.setattr(json_lines, "BATCH_CHARACTERS", 5)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 1)


@pytest.fixture(params=["whole", "in batches"])
def read(request, tmp_path):
    if request.param == "in batches":
        request.getfixturevalue("small_batches")
    return lambda content, features=None, **layout: read_log(save(tmp_path, content), Layout(**layout), features)


@pytest.mark.parametrize("form", FORMS)
def test_a_log_reads_the_same_however_it_was_saved(read, tmp_path, form):
    log = read(FORMS[form](RECORDS))
    assert is_log(tmp_path / "table")
    assert [record[1:5] for record in log.records()] == READ
    assert not any(record.meta for record in log.records())
    assert (log.rows, log.items) == (3, ("007", "atlas", "tent"))
    assert log.features == (
        Feature("spend", "number", 3.0, 12.5),
        Feature("city", "category", values=("orléans", 'oslo, "n"')),
        Feature("zip", "category", values=("02134", "10001")),
    )


def test_a_configs_features_fix_names_and_kinds_whatever_the_headers_case(read):
    given = (
        Feature("size", "category"),
        Feature("region", "category", values=("na",)),
        Feature("code"),
        Feature("age"),
    )
    log = read("SIZE,Region,code,extra,Item,REWARD,Meta:Slot\n38,NA,007,x,a,yes,0\n", given)
    assert list(log.records()) == [(2, {"size": "38", "region": "na", "code": 7}, "a", 1, None, {"slot": "0"})]
    assert log.features == given
    assert [note.split("'")[1] for note in log.notes] == ["age", "extra"]
    with pytest.raises(InputError, match="row 3, column 'age' holds 'old'"):
        read("age,item,reward\n1,a,0\nold,a,0\n", given)


def test_flags_name_other_columns_and_a_plain_reward_is_then_no_feature(read):
    log = read("Title\nx,arm,won,p,reward\n1,a,2,50%,1\n", item="arm", reward="Won", propensity="p")
    assert list(log.records()) == [(3, {"x": 1}, "a", 2, 0.5, {})]


@pytest.mark.parametrize("name", ["item", "Reward", "label", "meta:time", "feature:x", "reward:a", "=x", "age"])
def test_any_feature_name_and_any_defused_text_come_back(read, name):
    record = {defuse(feature_column(name)): -1.5, "item": defuse("'=a;@b"), "reward": 1, "meta:id": defuse("-1")}
    assert list(read(text([record])).records()) == [(2, {name: -1.5}, "'=a;@b", 1, None, {"id": "-1"})]


def test_meta_cells_survive_a_spreadsheet(read):
    log = read("item;reward;meta:slot;meta:cost;meta:peer\na;1;1,0;0,05;NA\na;1;NA;;na\n")
    assert [record.meta for record in log.records()] == [{"slot": "1", "cost": "0.05"}, {"peer": "na"}]


def test_evidence_at_the_end_of_a_file_holds_for_its_start(read):
    log = read("x;zip;item;reward\n1.500;10001;a;0\n1.500;10001;a;0\n2,5;02134;a;1\n")
    assert next(log.records()).context == {"x": 1500, "zip": "10001"}


def test_a_cell_may_span_lines_and_rows_are_counted_as_a_spreadsheet_does(read):
    log = read('item,reward,meta:note\r\na,1,"x\r\n""y"",1,2\r\n"\r\n\r\nb,0,5" tall\r\n')
    assert [(record.row, record.meta["note"]) for record in log.records()] == [(2, 'x\r\n"y",1,2'), (4, '5" tall')]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD, "no rows"),
        ("x,label\n1,a\n", "not a log.*--item"),
        (HEAD + "1,a,0,0.5\n1,,0,0.5\n", "row 3, column 'item' is empty"),
        (HEAD + "1,a,0,0.5\n\n1,a,-1,0.5\n", "row 4, column 'reward' holds '-1'"),
        (HEAD + "1,a,0,0.5\n1,a,0,0\n", "row 3, column 'propensity' holds '0'"),
        (HEAD + "1,a,0,50\n", "row 2, column 'propensity' holds '50'"),
        (HEAD + "1,a,0,1\n1,a,0,0,5\n", "row 3 has 5 cells"),
        (HEAD + '1,a,0,1\n1,"a,0,1\n1,a,0,1\n', "row 3 opens a quote"),
        (HEAD + '1,a,0,1\n1,"a,0,1\n1,"b,0,1\n', "row 3 opens a quote"),
        (HEAD + "1,a,0,1\n" + HEAD, "row 3: the header is repeated"),
        ("item;reward\na;1\na;1.500\n", "row 3.*--decimal"),
        ("x,feature:x,item,reward\n1,2,a,0\n", "same feature"),
    ],
)
def test_a_bad_log_is_refused_before_any_record(read, content, message):
    with pytest.raises(InputError, match=f"table: .*{message}"):
        read(content)


def test_a_labelled_table_is_no_log(tmp_path):
    assert not is_log(save(tmp_path, "item,reward,label\na,1,b\n"))
    assert not is_log(save(tmp_path, HEAD + "1,a,0,1\n"), Layout(label="item"))


def test_a_file_that_changes_after_its_check_is_refused(tmp_path):
    log = read_log(save(tmp_path, HEAD + "1,a,0,1\n"))
    save(tmp_path, HEAD + "1,a,0,1\n1,b,0,1\n")
    with pytest.raises(InputError, match="changed while"):
        next(log.records())


def test_a_pipe_is_read_like_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[HEAD + "1,a,0,1\n"], daemon=True).start()
    assert is_log(pipe)
    assert [record.item for record in read_log(pipe).records()] == ["a"]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CHARACTERS", 20_000)
    monkeypatch.setattr(features, "_SAMPLE_NUMBERS", 2000)
    monkeypatch.setattr(features, "_COUNTED_VALUES", 1000)
    monkeypatch.setattr(kinds, "_ID_PROVED_ROWS", 2000)
    monkeypatch.setattr("service.tables.encoding._CHUNK_BYTES", 20_000)
    monkeypatch.setattr("service.tables.formats.HEADER_WITHIN_CHARACTERS", 20_000)

    def peak(rows):
        lines = (f"{n / rows},u{n // 2},e{n},a,1\n" for n in range(rows))
        path = save(tmp_path, "x,user,event,item,reward\n" + "".join(lines))
        tracemalloc.start()
        try:
            log = read_log(path)
            assert sum(record.reward for record in log.records()) == rows
            assert (log.features[0].min, log.features[0].max) == pytest.approx((0.005, 0.995), abs=0.01)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1000)  # the first read imports things
    small = peak(5000)
    assert peak(30_000) < 1.3 * small
