"""dcza-plus written slowly and plainly, with dictionaries and matrices, to check the kernels against."""

import itertools
from collections import Counter, defaultdict

import numpy as np

from learner_core.plus.kernels import tuning as t
from tests.learner_core.shorthand import everything, own


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


def logit(rate):
    return np.log(min(rate, 0.95) / (1 - min(rate, 0.95)))


def loss(chance, reward):
    chance = np.clip(chance, 1e-3, 1 - 1e-3)
    return -reward * np.log(chance) - (1 - reward) * np.log(1 - chance)


class Number:
    def __init__(self):
        self.values, self.thresholds, self.samples = [], {}, defaultdict(list)

    def spot(self, value, level):
        turns = ""
        while len(turns) < level and turns in self.thresholds:
            turns += ">" if value > self.thresholds[turns] else "<"
        return turns

    def terms(self, value):
        first = self.values[:2000]
        if value is None or len(set(first)) < 2:
            return 0.0, 0.0
        z = (value - np.mean(first)) / np.std(first)
        return np.clip(z, -3, 3) / 3.46, min(z**2, 4) - 1

    def add(self, value):
        self.values.append(value)
        leaf = self.spot(value, 6)
        self.samples[leaf].append(value)
        if len(leaf) < 6 and len(self.samples[leaf]) == 32:
            ordered = sorted(self.samples.pop(leaf))
            if gaps := [rank for rank in range(1, 32) if ordered[rank - 1] < ordered[rank]]:
                rank = min(gaps, key=lambda rank: abs(rank - 16))
                self.thresholds[leaf] = (ordered[rank - 1] + ordered[rank]) / 2


class Ratio:
    def __init__(self):
        self.sums = np.zeros(2)

    def add(self, above, below):
        self.sums = self.sums * (1 - 1 / t.MEMORY) + (above, below)

    def value(self):
        return (self.sums[0] + t.PSEUDO_COUNT) / (self.sums[1] + t.PSEUDO_COUNT)


class Choice:
    def __init__(self, numbers):
        self.prior = np.array([t.INTERCEPT_PRIOR] + [t.SLOPE_PRIOR, t.CURVE_PRIOR] * numbers)
        self.line, self.covariance = np.zeros(len(self.prior)), np.diag(self.prior)
        self.weights, self.evidence = Counter(), Counter()
        self.rewards, self.shown, self.delivered, self.first = [], set(), Ratio(), np.zeros(2)
        self.surprise = self.doubt = self.trainings = self.news_at = self.peak = 0

    def wins(self):
        return np.count_nonzero(self.rewards)

    def mean(self):
        return sum(self.rewards) / (len(self.rewards) + 1)

    def fade(self, to):
        self.evidence = Counter({cell: evidence * to for cell, evidence in self.evidence.items()})
        widening = (to + (1 - to) * np.diag(self.covariance) / self.prior) ** -0.5
        self.covariance = self.covariance * np.outer(widening, widening)

    def start_over(self):
        self.weights = Counter({cell: weight * t.ALARM_KEEPS for cell, weight in self.weights.items()})
        self.evidence, self.surprise = Counter(), 0
        self.line, self.covariance = self.line * t.ALARM_KEEPS, np.diag(self.prior)


class Twin:
    def __init__(self, setup):
        self.setup = setup
        self.names = [feature.name for feature in setup.features]
        self.numbers = {feature.name: Number() for feature in setup.features if feature.kind == "number"}
        self.choices = [Choice(len(self.numbers)) for _ in everything(setup)]
        self.outcomes, self.support, self.amplitudes = Counter(), Counter(), defaultdict(lambda: 1.0)
        self.slots = defaultdict(Ratio)
        self.total = self.aged_at = self.highest = self.alarms = 0

    def spot(self, context, name, level):
        if level == 0:
            return ""
        if name not in context:
            return None
        return self.numbers[name].spot(context[name], level) if name in self.numbers else (context[name],)

    def cells(self, context):
        """Each cell of the context, with its prior variance and the names of its amplitudes."""
        pairs = list(itertools.combinations(self.names, 2))
        groups = [((name,), 6, 0, t.SINGLE_PRIOR / len(self.names)) for name in self.names]
        groups += [(pair, 6 if len(pairs) == 1 else 4, 32, t.PAIR_PRIOR / len(pairs)) for pair in pairs]
        groups += [(self.names, 4, 32, t.WHOLE_PRIOR)] if len(self.names) > 2 else []
        for members, levels, needed, prior in groups:
            keys = [tuple((name, self.spot(context, name, level)) for name in members) for level in range(levels + 1)]
            for level in range(levels):
                if keys[level + 1] == keys[level]:
                    break
                parts = [(len(members), level), *(members if len(members) <= 2 else ())]
                parts += ["cells"] * self.setup.has_bidders
                yield keys[level + 1], prior * t.LEVEL_DECAY**level, parts
                if self.outcomes[keys[level + 1]] < needed:
                    break

    def factor(self, parts):
        return np.prod([self.amplitudes[part] for part in parts])

    def view(self, context):
        """The cells with their factors, the linear block's inputs, and the names of each input's amplitudes."""
        cells = [(cell, prior, self.factor(parts), parts) for cell, prior, parts in self.cells(context)]
        terms = [(1.0, [])]
        for name, number in self.numbers.items():
            slope, curve = number.terms(context.get(name))
            terms += [(slope, [name]), (curve / np.sqrt(len(self.names)), [name, "curves"])]
        return cells, np.array([value * self.factor(parts) for value, parts in terms]), [parts for _, parts in terms]

    def belief(self, choice, cells, z):
        mu = choice.line @ z + sum(factor * choice.weights[cell] for cell, _, factor, _ in cells)
        v = sum(factor**2 / (1 / prior + choice.evidence[cell]) for cell, prior, factor, _ in cells)
        return mu, v + choice.covariance @ z @ z

    def policy(self, context, among):
        """Returns the probabilities and the expected net rewards."""
        setup, top, (cells, z, _) = self.setup, self.highest or 1, self.view(context)
        mu, v = np.transpose([self.belief(choice, cells, z) for choice in self.choices])
        learned, wins, doubt = np.transpose([(len(c.rewards), c.wins(), max(c.doubt, 0)) for c in self.choices])
        columns = len(self.choices) + sum(peer.bids for peer in setup.peers)
        neglect = np.maximum(self.total / columns / (1 + learned), 1)
        exploration = 1 + t.BONUS_GROWTH * np.log((1 + self.total / t.MATURE) * neglect)
        bonus = (
            np.where(own(setup), t.OWN_BONUS, t.PEER_BONUS) * exploration * (1 - t.DOUBT_PENALTY * doubt / t.MOST_DOUBT)
        )
        upper_bound, gain = (
            sigmoid(mu + bonus * np.sqrt(v)),
            setup.settings.max_reward * setup.candidates.keep,
        )
        most = gain * top ** (1 - np.minimum(exploration / (1 + wins), 1))
        index, heat = (
            upper_bound * most - setup.candidates.price,
            t.TEMPERATURE * upper_bound * (1 - upper_bound) * np.sqrt(v) * most,
        )
        cap = (
            1 / np.sum(among & (gain - setup.candidates.price >= -setup.candidates.price[among].min()))
            + learned / t.NOVICE
        )
        capped = np.zeros(len(among), bool)
        while True:
            waiting = np.where(among & ~capped, index, -np.inf)
            odds = np.exp((waiting - waiting.max()) / heat[waiting.argmax()])
            probability = np.where(capped, cap, odds / odds.sum() * (1 - cap[capped].sum()))
            if not (over := probability > cap + 1e-9).any():
                return probability, sigmoid(mu / np.sqrt(1 + 0.39 * v)) * gain * top - setup.candidates.price
            capped |= over

    def learn(self, outcome):
        setup, context = self.setup, outcome.shown.context
        choice = self.choices[
            setup.peer_choice[outcome.shown.peer] if outcome.shown.peer else setup.item_choice[outcome.shown.item]
        ]
        view = self.view(context)
        if outcome.earlier is not None:
            self.revise(outcome, choice, *view)
            return
        self.outcomes.update(cell for cell, *_ in view[0])
        for name in self.numbers.keys() & context.keys():
            if not outcome.slot or context[name] != (self.numbers[name].values or [0.0])[-1]:
                self.numbers[name].add(context[name])
        self.total += 1
        if self.total >= max(t.MATURE, t.AGE_STEP * self.aged_at):
            self.aged_at = self.total
            for each in self.choices:
                each.fade(t.AGE_FADE)

        reward = self.record(choice, min(outcome.reward / setup.settings.max_reward, 1))
        if outcome.shown.peer and outcome.shown.item not in choice.shown:
            if self.total >= t.NEWS_FROM:
                choice.fade(max((choice.news_at / self.total) ** 2, t.NEWS_FADE))
            choice.shown.add(outcome.shown.item)
            choice.news_at = self.total
        self.update(outcome, choice, reward / (self.highest or 1), *view)

    def record(self, choice, given):
        reward = min(given, t.LEAP * max(self.highest, choice.peak)) if self.highest else given
        if reward > self.highest > 0:
            for each in (each for each in self.choices if each.wins()):
                shift = logit(each.mean() / reward) - logit(each.mean() / self.highest)
                each.line[0] += shift * each.wins() / (each.wins() + t.CEILING_WINS)
        self.highest = max(self.highest, reward)
        if reward:
            choice.peak = max(given, t.PEAK_FADE * choice.peak)
        choice.rewards.append(reward)
        return reward

    def update(self, outcome, choice, reward, cells, z, term_parts):
        top, (mu, v) = self.highest or 1, self.belief(choice, cells, z)
        p, counts = sigmoid(mu / np.sqrt(1 + 0.39 * v)), 1
        if not outcome.shown.best_guess:
            counts = choice.trainings / (choice.trainings + t.PATIENCE)
            choice.trainings += 1
        seen, sums = np.clip(self.slots[outcome.slot].value(), t.LEAST_POSITION_BIAS, 1), counts * np.array([reward, p])
        if outcome.slot:
            self.slots[outcome.slot].add(*sums * choice.first[::-1] / (choice.first[1] + t.FIRST_PSEUDO_COUNT))
        else:
            choice.first = choice.first * (1 - 1 / t.FIRST_MEMORY) + sums
        target = reward = reward / seen
        counts *= seen * (1 - p) / (1 - seen * p)
        shares = np.array(choice.rewards) / top
        weight = steady = min((shares.sum() + 1) / (shares @ shares + 1), t.MAX_WEIGHT)
        if outcome.shown.estimate is not None:
            claim = min(outcome.shown.estimate / self.setup.settings.max_reward / top, 1)
            fair, trust = min(claim * choice.delivered.value(), 1), sigmoid(-choice.doubt)
            doubt = choice.doubt + counts * (loss(fair, reward) - loss(p, reward))
            choice.doubt = np.clip(doubt, -t.MOST_TRUST, t.MOST_DOUBT)
            choice.delivered.add(counts * reward, counts * claim)
            target, weight = reward + trust * t.CLAIM_SHARE * (fair - reward), max(steady, 1 + t.CLAIM_WEIGHT * trust)

        h = counts * weight * max(p * (1 - p), 1e-4)
        g, shrink, pull = counts * weight * (target - p) / (1 + h * v), h / (1 + h * v), choice.covariance @ z
        shares = list(zip(term_parts, z * choice.line, z * pull, strict=True))
        for cell, prior, factor, parts in cells:
            u = 1 / (1 / prior + choice.evidence[cell])
            shares.append((parts, factor * choice.weights[cell], factor**2 * u))
            choice.weights[cell] += factor * u * g
            choice.evidence[cell] += factor**2 * h / (1 + h * (v - factor**2 * u))
        choice.line += pull * g
        choice.covariance -= np.outer(pull, pull) * shrink
        if not outcome.shown.peer:
            self.adapt(shares, g, shrink)

        low = min(sigmoid(mu - np.sqrt(v) / 2), 0.9)
        ratio = reward * np.log(t.DROP) + (1 - reward) * np.log((1 - t.DROP * low) / (1 - low))
        choice.surprise = max(choice.surprise + min(counts * steady * ratio, t.MAX_SURPRISE), 0)
        if choice.surprise > t.ALARM:
            self.alarms += 1
            for each in self.choices:
                each.fade(t.ALARM_FADE)
            choice.start_over()

    def revise(self, outcome, choice, cells, z, term_parts):
        cells, most = [cell for cell in cells if self.outcomes[cell[0]]], self.setup.settings.max_reward
        reward, earlier = min(outcome.reward / most, 1), min(outcome.earlier / most, 1)
        choice.rewards.remove(min(choice.rewards, key=lambda each: abs(each - earlier)))
        if earlier:
            choice.rewards.append(reward)
        else:
            reward = self.record(choice, reward)
        top, (mu, v) = self.highest, self.belief(choice, cells, z)
        p, change = sigmoid(mu / np.sqrt(1 + 0.39 * v)), (reward - earlier) / top
        if not outcome.shown.best_guess:
            change *= choice.trainings / (choice.trainings + t.PATIENCE)
        seen = np.clip(self.slots[outcome.slot].value(), t.LEAST_POSITION_BIAS, 1)
        sums = self.slots[outcome.slot].sums if outcome.slot else choice.first
        share = choice.first[1] / (choice.first[1] + t.FIRST_PSEUDO_COUNT) if outcome.slot else 1
        sums[0] = max(sums[0] + change * share, 0)
        change *= (1 - p) / (1 - seen * p)
        shares = np.array(choice.rewards) / top
        weight = steady = min((shares.sum() + 1) / (shares @ shares + 1), t.MAX_WEIGHT)
        if outcome.shown.estimate is not None:
            fair = min(min(outcome.shown.estimate / most / top, 1) * choice.delivered.value(), 1)
            trust = sigmoid(-choice.doubt)
            doubt = choice.doubt + loss(fair, change) - loss(p, change) - loss(fair, 0) + loss(p, 0)
            choice.doubt = np.clip(doubt, -t.MOST_TRUST, t.MOST_DOUBT)
            choice.delivered.sums[0] = max(choice.delivered.sums[0] + change, 0)
            weight = max(steady, 1 + t.CLAIM_WEIGHT * trust) * (1 - trust * t.CLAIM_SHARE)

        g, pull = np.sign(change) * np.log1p(v * abs(weight * change)) / v, choice.covariance @ z
        shares = list(zip(term_parts, z * choice.line, z * pull, strict=True))
        for cell, prior, factor, parts in cells:
            u = 1 / (1 / prior + choice.evidence[cell])
            shares.append((parts, factor * choice.weights[cell], factor**2 * u))
            choice.weights[cell] += factor * u * g
        choice.line += pull * g
        if not outcome.shown.peer:
            self.adapt(shares, g, g**2 * (g < 0))
        low = min(sigmoid(mu - np.sqrt(v) / 2), 0.9)
        choice.surprise = max(choice.surprise + steady * change * (logit(t.DROP * low) - logit(low)), 0)

    def adapt(self, shares, g, shrink):
        for part in {part for parts, _, _ in shares for part in parts}:
            mean, variance = np.sum([numbers for parts, *numbers in shares if part in parts], axis=0)
            self.support[part] += shrink * mean**2
            step = (g * mean + (g**2 - shrink) * variance) / (
                1 / (t.ALL_CELLS_PRIOR if part == "cells" else t.AMPLITUDE_PRIOR) + self.support[part]
            )
            amplitude = self.amplitudes[part] * (1 + np.clip(step, -t.AMPLITUDE_STEP, t.AMPLITUDE_STEP))
            self.amplitudes[part] = np.clip(amplitude, t.LOWEST_AMPLITUDE, t.HIGHEST_AMPLITUDE)
