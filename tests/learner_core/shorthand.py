"""Short ways to teach a learner, and to ask it about all of its choices."""

import numpy as np
from msgspec import structs

from learner_core.algorithms import inspect
from learner_core.impression import Impression, Outcome


def lesson(context, reward, slot=0, caller=None, **shown):
    return Outcome(Impression(context, **shown), reward, slot, caller)


def altered(outcome, **fields):
    own = {name: fields.pop(name) for name in ("reward", "slot", "caller", "followed", "earlier") if name in fields}
    return structs.replace(outcome, shown=structs.replace(outcome.shown, **fields), **own)


def everything(setup):
    return setup.candidates.mask()


def own(setup):
    return np.arange(len(setup.candidates)) < len(setup.items)


def policy_of(learner, context, among=None, answers=None, slot=0):
    candidates = learner.setup.candidates
    return learner.score(context, candidates, answers).policy(candidates.mask() if among is None else among, slot)


def offer_of(learner, context, scope=None, among=None):
    candidates = learner.setup.offerable
    return learner.offer(context, candidates, scope).policy(candidates.mask() if among is None else among)


def explain(learner, context):
    return inspect(learner).explain(context, learner.setup.candidates)
