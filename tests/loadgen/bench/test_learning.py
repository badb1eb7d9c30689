import sys

import pytest

from loadgen.bench import trials as machinery
from loadgen.bench.learning.report import markdown
from loadgen.bench.learning.sources import find_sources
from loadgen.bench.learning.trials import VARIANTS
from loadgen.bench.page import write_page
from loadgen.bench.results import Results, SourceResults, read_results
from loadgen.bench.trials import run
from service.errors import InputError
from tests.cli import commands


@pytest.fixture
def sources(tmp_path):
    rows = [f"{n % 5},{'a|b' if n % 5 < 2 else 'c:d'},{'low' if n % 5 < 2 else 'high'}" for n in range(300)]
    (tmp_path / "easy.csv").write_text("\n".join(["x,kind,label", *rows]))
    return find_sources(tmp_path, ["easy"], None, print)


START, END = "<!-- learning: start -->", "<!-- learning: end -->"


def plan(path, sources, learners, redo):
    return machinery.plan(path, sources, {name: VARIANTS[name] for name in learners}, redo)


def entry(**shares):
    by_variant = {name: dict(zip(VARIANTS[name], each, strict=False)) for name, each in shares.items()}
    return SourceResults("table", True, 1000, 0.3, by_variant)


@pytest.mark.parametrize("learner", ["linucb", "vw"])
def test_a_central_learner_learns_an_easy_table(tmp_path, sources, learner):
    if learner == "vw":
        pytest.importorskip("vowpalwabbit", reason="the bench extra is not installed")
    path = tmp_path / "results.json"
    ((_, share),) = run(path, plan(path, sources, [learner], False)[1:2], 1)
    assert share > 0.8


def test_a_run_resumes_and_redo_starts_again(tmp_path, sources):
    path = tmp_path / "results.json"
    trials = plan(path, sources, ["dcza"], False)
    _, share = next(run(path, trials, 1))
    assert read_results(path).sources["easy"].shares == {"dcza": {"seed 1": share}}
    assert plan(path, sources, ["clup"], True) != trials
    assert plan(path, sources, ["dcza"], False) == trials[1:]
    assert plan(path, sources, ["dcza"], True) == trials


def test_what_would_spoil_the_results_is_refused(tmp_path, sources, monkeypatch):
    path = tmp_path / "results.json"
    plan(path, sources, [], False)
    with pytest.raises(InputError, match="300 rows"):
        plan(path, find_sources(tmp_path, ["easy"], 100, print), ["dcza"], False)
    with pytest.raises(InputError, match="holds no benchmark"):
        plan(tmp_path / "easy.csv", sources, ["dcza"], False)
    monkeypatch.setitem(sys.modules, "vowpalwabbit", None)
    with pytest.raises(InputError, match="pip install vowpalwabbit"):
        plan(path, sources, ["vw"], False)


def test_a_table_that_cannot_be_played_is_left_out_with_a_note(tmp_path):
    (tmp_path / "broken.csv").write_text("a,b\n1,2\n")
    notes = []
    assert "broken" not in [source.name for source in find_sources(tmp_path, [], 10, notes.append)]
    assert "broken.csv" in notes[0]


def test_the_table_marks_the_best_and_lists_the_losses():
    won = entry(linucb=[0.1, 0.5, 0.2], **{"dcza-plus": [0.6, 0.7, 0.8]}, clup=[0.9])
    lost = entry(linucb=[0.1] * 3, vw=[0.4, 0.9, 0.1, 0.1], **{"dcza-plus": [0.5] * 3})
    text = markdown(Results(1, {"won": won, "lo|st": lost}))
    assert "| `won` | 1,000 | 0.300 | 0.500 | – | – | **0.700** | – | – | – |" in text
    assert "| `lo_st` | 1,000 | 0.300 | 0.100 | 0.400 | **0.900** | 0.500 | – | – | – |" in text
    assert "| mean |  | 0.300 | 0.300 | – | – | **0.600** | – | – | – |" in text
    assert "loses on 1 of the 2 compared:\n\n- `lo_st`: 0.400 behind Vowpal Wabbit, tuned." in text
    text = markdown(Results(1, {"t": entry(linucb=[0.6] * 3, bids=[0.7] * 3, **{"dcza-plus": [0.5] * 3})}))
    assert "| 0.600 | – | – | 0.500 | **0.700** | – | – |" in text
    assert "With bids `dcza-plus` loses on none of the 1 compared." in text


def test_only_the_marked_part_of_a_page_changes(tmp_path):
    (page := tmp_path / "page.md").write_text(f"before\n{START}old{END}\nafter")
    write_page(page, "learning", "new")
    assert page.read_text() == f"before\n{START}\n\nnew\n\n{END}\nafter"
    page.write_text("no markers")
    with pytest.raises(InputError, match="no place"):
        write_page(page, "learning", "new")


@pytest.mark.slow
def test_the_command_gives_the_same_table_with_one_job_and_with_two(tmp_path):
    (page := tmp_path / "page.md").write_text(START + END)
    flags = ["--source", "bumps2", "--rows", 300, "--learner", "linucb", "--learner", "dcza", "--write", page]
    one, two = (commands.run("bench", "learning", *flags, "--results", tmp_path / n, "--jobs", n) for n in "12")
    assert "| `bumps2` | 300 |" in one.stdout
    assert one.stdout == two.stdout
    assert two.stdout in page.read_text()
