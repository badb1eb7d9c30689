"""Drives `recommend` in memory, with feedback at once."""

from learner_core.auction import Auction
from learner_core.impression import Outcome
from learner_core.offers import bid, respond
from learner_core.request import Ask, recommend


def drive(request, reply):
    """Runs a request to its end, and returns its slots and all that it sent."""
    sent = []
    try:
        message = next(request)
        while True:
            sent.append(message)
            message = request.send(reply(message))
    except StopIteration as stop:
        return stop.value.slots, sent


def replies(learners, sampler):
    def reply(message):
        if isinstance(message, Ask):
            return {name: learners[name].answer(question) for name, question in message.questions.items()}
        if isinstance(message, Auction):
            return {
                c.peer.name: bid(learners[c.peer.name], c.context, sampler, c.filter, count=c.bids)
                for c in message.calls
            }
        return respond(learners[message.peer.name], message.context, sampler, message.scope, message.filter)

    return reply


def visit(learners, name, context, reward_of, sampler):
    """One visitor of the named node. Returns the decision and its net reward."""
    (decision,), _ = drive(recommend(learners[name], context, sampler), replies(learners, sampler))
    reward = reward_of(decision.item)
    learners[name].learn(outcome := Outcome(decision, reward))
    if decision.peer:
        learners[decision.peer].learn(outcome.for_peer(name))
    return decision, reward * (1 - decision.revenue_share) - decision.price
