"""Counters follow their choices through any changes, at a cost that past changes do not raise."""

import random
import tracemalloc

import numpy as np
import pytest

from learner_core.paper.counters import Counters


@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_a_plain_array_for_each_choice(seed):
    source, rows, plain = random.Random(seed), 1, {}
    tally, pool = Counters([], np.zeros((1, 0, 2))), [str(n) for n in range(30)]
    for _ in range(300):
        names, remember = source.sample(pool, source.choice([0, 2, 5, 5, 5, 6, 12])), source.choice([0, 4, 99, 99])
        tally.use(names, rows, remember)
        plain |= {name: np.zeros((400, 2)) for name in names if name not in plain}
        for name in [name for name in plain if name not in names][: -remember or None]:
            del plain[name]

        rows += source.random() < 0.3
        tally.resize(rows + 2)
        for name in plain:
            row, reward = source.randrange(rows), source.random()
            tally.play(row, name, reward, 1.0)
            plain[name][row] += 1.0, reward
        assert tally.read(rows - 1).tolist() == [plain[name][rows - 1].tolist() for name in names]
        assert list(tally.names) == list(plain)
        assert tally.whole(rows).swapaxes(0, 1).tolist() == [counters[:rows].tolist() for counters in plain.values()]
        if source.random() < 0.1:
            tally = Counters(list(tally.names), tally.whole(rows).copy())


@pytest.mark.parametrize("removes_first", [True, False])
def test_a_swap_copies_no_more_after_many_swaps_than_after_few(removes_first):
    rows, tally = 500, Counters([], np.zeros((500, 0, 2)))

    def swap(number):
        """The bytes that it allocates."""
        tracemalloc.start()
        first = range(number + 1, number + 10) if removes_first else range(number, number + 11)
        for live in (first, range(number + 1, number + 11)):
            tally.use([str(n) for n in live], rows)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    sizes = [swap(number) for number in range(400)]
    assert max(sizes[-50:]) <= max(sizes[:50])
    assert len(tally.names) >= 409
