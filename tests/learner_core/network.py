"""Drives `recommend` in memory, with feedback at once."""

from learner_core.context import shared_with
from learner_core.request import Ask, recommend, respond
from learner_core.settle import own_outcome, peer_outcome


def drive(request, reply):
    """Runs a request to its end, and returns its decisions and all that it sent."""
    sent = []
    try:
        message = next(request)
        while True:
            sent.append(message)
            message = request.send(reply(message))
    except StopIteration as stop:
        return stop.value, sent


def replies(learners, sampler):
    def reply(message):
        if isinstance(message, Ask):
            return {name: learners[name].answer(question) for name, question in message.questions.items()}
        return respond(learners[message.peer.name], message.context, sampler, message.scope, message.filter)

    return reply


def visit(learners, name, context, reward_of, sampler):
    """One visitor of the named node. Returns the decision and its net reward."""
    (decision,), _ = drive(recommend(learners[name], context, sampler), replies(learners, sampler))
    reward = reward_of(decision.item.id)
    learners[name].learn(own_outcome(context, decision, reward))
    if peer := decision.peer:
        learners[peer.name].learn(peer_outcome(name, shared_with(peer, context), decision, reward))
        return decision, reward * (1 - peer.revenue_share) - peer.commission
    return decision, reward - decision.item.cost
