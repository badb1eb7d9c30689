"""CLUP and DCZA as the paper gives them, in its symbols, sharing no code with the product.

A slot brings one arrival, at one learner. Where the paper selects randomly, this returns the set to select from.
Three departures of learner_core/paper/README.md change what happens here.
Each is a named branch, beside the paper's own text.
"""

import math
from collections import Counter, defaultdict
from itertools import product

DEPARTURES = frozenset({"clock", "count", "broadcast"})


def inside(x, p):
    """A hypercube p is (slices a side, its index along each axis)."""
    m, index = p
    return all(k <= value * m < k + 1 for k, value in zip(index, x, strict=True))


class Learner:
    def __init__(self, arms, d, partition):
        self.F, self.d = arms, d  # d has the cost of every choice
        self.M = [k for k in d if k not in arms]
        self.P = set(partition)
        self.known = set(partition)  # where it counts its arms: the paper's P(t), and the sets that were in it
        self.N_p, self.N, self.N_tr, self.total = Counter(), Counter(), Counter(), defaultdict(float)
        self.outcomes = 0

    def r(self, k, p):
        return self.total[k, p] / self.N[k, p] if self.N[k, p] else 0.0

    def observe(self, k, p, r):
        self.N[k, p] += 1
        self.total[k, p] += r


class Clup:
    def __init__(self, arms, costs, D, alpha, F_max, T, departures=DEPARTURES):
        self.D, self.alpha, self.F_max, self.departures, self.slot = D, alpha, F_max, departures, 1
        self.learners = {i: Learner(arms[i], costs[i], self.partition(T)) for i in arms}

    def partition(self, T):
        m_T = math.ceil(T ** (1 / (3 * self.alpha + self.D)))
        return [(m_T, index) for index in product(range(m_T), repeat=self.D)]

    def t(self, learner):
        return max(learner.outcomes, 1) if "clock" in self.departures else self.slot

    def D1(self, p, t):
        return t ** (2 * self.alpha / (3 * self.alpha + self.D)) * math.log(t)

    def report(self, j, p):
        learner = self.learners[j]
        return sum(learner.N[f, p] for f in learner.F) if "count" in self.departures else learner.N_p[p]

    def maximize(self, i, x):
        """CLUPmax. Returns the set p, the learners asked for their count, the phase, and the choices."""
        me = self.learners[i]
        (p,) = [p for p in me.P if inside(x, p)]
        D1 = D3 = self.D1(p, self.t(me))
        D2 = self.F_max * D1
        if F_ue := {f for f in me.F if me.N[f, p] <= D1}:
            return p, set(), "explore", F_ue
        M_ct = {j for j in me.M if me.N_tr[j, p] <= D2}
        for j in M_ct:
            me.N_tr[j, p] = self.report(j, p) - me.N[j, p]
        if M_ut := {j for j in me.M if me.N_tr[j, p] <= D2}:
            return p, M_ct, "train", M_ut
        if M_ue := {j for j in me.M if me.N[j, p] <= D3}:
            return p, M_ct, "explore", M_ue
        return p, M_ct, "exploit", argmax({k: me.r(k, p) - me.d[k] for k in me.d})

    def cooperate(self, j, p):
        """CLUPcoop."""
        me = self.learners[j]
        F_ue = {f for f in me.F if me.N[f, p] <= self.D1(p, self.t(me))}
        return F_ue or argmax({f: me.r(f, p) for f in me.F})

    def update(self, i, x, p, train, a, b, r):
        """The rest of CLUP's loop: learner i chose a, and arm b earned r."""
        me = self.learners[i]
        if train:
            me.N_tr[a, p] += 1
        else:
            me.N_p[p] += 1
            me.observe(a, p, r)
        if a in me.M:
            self.learners[a].N_p[p] += 1
            self.learners[a].observe(b, p, r)
            self.learners[a].outcomes += 1
        me.outcomes += 1
        self.slot += 1


class Dcza(Clup):
    def __init__(self, arms, costs, D, alpha, F_max, rho, departures=DEPARTURES):
        super().__init__(arms, costs, D, alpha, F_max, None, departures)
        self.rho = rho

    def partition(self, T):
        return [(1, (0,) * self.D)]

    def D1(self, p, t):
        return 2 ** (2 * self.alpha * math.log2(p[0])) * math.log(t)

    def update(self, i, x, p, train, a, b, r):
        me = self.learners[i]
        owner = self.learners[a] if a in me.M else me
        if train:
            me.N_tr[a, p] += 1
        elif a in me.M:
            me.observe(a, p, r)
        owner.known.add(p)  # news to it only if splits are not broadcast
        for q in owner.known:
            if inside(x, q):
                owner.observe(b, q, r)
        for learner in {me, owner}:
            learner.outcomes += 1
        self.slot += 1
        me.N_p[p] += 1
        if me.N_p[p] >= 2 ** (self.rho * math.log2(p[0])):
            self.divide(me, p)

    def divide(self, me, p):
        m, index = p
        children = {(2 * m, child) for child in product(*[(2 * k, 2 * k + 1) for k in index])}
        me.P = me.P - {p} | children
        for learner in [me] if "broadcast" in self.departures else self.learners.values():
            learner.known |= children


def argmax(values):
    return {k for k, value in values.items() if value == max(values.values())}
