"""Gillespie's direct method, slow and plain. It shares no code with the engine but the scenario."""

import math
from types import SimpleNamespace

import numpy as np


def power_law(random, section):
    low, high = section.weights
    rise = 1 - section.exponent
    return random.uniform(*sorted([low**rise, high**rise])) ** (1 / rise)


def pair_rates(scenario, predators, prey):
    predation, kernel = scenario.predation, scenario.predation.kernel
    y = np.log(predators[:, None] / prey)
    if kernel.shape == "box":
        liking = (y > math.log(kernel.min_ratio)) & (y < math.log(kernel.max_ratio or math.inf))
    else:
        liking = np.exp(-0.5 * ((y - math.log(kernel.ratio)) / kernel.width) ** 2)
        liking /= kernel.width * math.sqrt(2 * math.pi)
    search = predation.search_rate * predators[:, None] ** predation.search_exponent
    return search * liking * (y > 0) / scenario.volume


def plankton_of(scenario, slices=40):
    """Weights at Gauss's nodes, and the count that each stands for."""
    plankton = scenario.plankton
    nodes, widths = np.polynomial.legendre.leggauss(slices)
    low, high = np.log(plankton.weights)
    weights = np.exp(low + (high - low) * (nodes + 1) / 2)
    counts = widths * weights ** (1 - plankton.exponent)
    return weights, counts / counts.sum() * plankton.density * scenario.volume


class Pond:
    """One realisation of a scenario with every section of the basic model."""

    def __init__(self, scenario, random):
        self.scenario, self.random = scenario, random
        (initial,) = scenario.initial
        self.weights = [power_law(random, initial) for _ in range(initial.count)]
        self.plankton, self.plankton_counts = plankton_of(scenario)
        self.events = 0

    def in_nursery(self, weight):
        nursery = self.scenario.nursery
        return nursery is not None and nursery.weights[0] <= weight < nursery.weights[1]

    def change(self, before, after):
        """Replace one weight by another. Either may be None."""
        if before is not None:
            self.weights.remove(before)
        low, high = self.scenario.weights
        after = after if after is not None and low <= after < high else None
        was_in, is_in = (w is not None and self.in_nursery(w) for w in (before, after))
        if was_in and not is_in:
            self.weights.append(power_law(self.random, self.scenario.nursery))
        if is_in and not was_in:
            members = [w for w in self.weights if self.in_nursery(w)]
            if not members:
                return
            self.weights.remove(members[self.random.integers(len(members))])
        if after is not None:
            self.weights.append(after)

    def rates(self, w):
        """By [organism, event]: spawning, respiration, death, and eating each prey."""
        s = self.scenario
        senescence = s.death.senescence
        dying = s.death.rate * w**s.death.exponent
        return np.column_stack(
            [
                s.spawning.rate * w**s.spawning.exponent,
                s.respiration.rate * w ** (s.respiration.exponent - 1) / s.respiration.step,
                dying * np.maximum(1, w / senescence.weight) ** senescence.exponent,
                pair_rates(s, w, w),
                pair_rates(s, w, self.plankton) * self.plankton_counts,
            ]
        )

    def spawn(self, weight):
        spawning, y = self.scenario.spawning, 0
        while y <= 0:
            y = self.random.normal(math.log(spawning.parent_ratio), spawning.parent_width)
        z = self.random.normal(math.log(spawning.offspring_ratio), spawning.offspring_width)
        whole, part = divmod((1 - math.exp(-y)) / math.exp(z), 1)
        self.change(weight, weight * math.exp(-y))
        for _ in range(int(whole) + (self.random.random() < part)):
            self.change(None, weight * math.exp(z))

    def eat(self, weight, prey_weight):
        mean, deviation = self.scenario.predation.efficiency, self.scenario.predation.efficiency_sd
        if deviation:
            size = mean * (1 - mean) / deviation**2 - 1
            mean = self.random.beta(mean * size, (1 - mean) * size)
        self.change(weight, weight + mean * prey_weight)

    def run(self):
        scenario, time = self.scenario, 0.0
        while True:
            w = np.array(self.weights)
            rates = self.rates(w)
            reached = np.cumsum([*rates.ravel(), scenario.recruitment.rate * scenario.volume])
            time += self.random.exponential(1 / reached[-1])
            if time > scenario.run.duration:
                return self
            self.events += 1
            chosen = np.searchsorted(reached, self.random.random() * reached[-1])
            actor, event = divmod(chosen, rates.shape[1])
            if actor == len(w):
                self.change(None, power_law(self.random, scenario.recruitment))
            elif event == 0:
                self.spawn(w[actor])
            elif event == 1:
                self.change(w[actor], w[actor] * (1 - scenario.respiration.step))
            elif event == 2:
                self.change(w[actor], None)
            elif event - 3 < len(w):
                self.change(w[event - 3], None)
                self.eat(w[actor], w[event - 3])
            else:
                self.eat(w[actor], self.plankton[event - 3 - len(w)])


class MixedPond(Pond):
    """Species that differ in feeding and death, without recruits. A weight names its organism."""

    def __init__(self, scenario, random):
        self.scenario, self.random, self.events = scenario, random, 0
        self.plankton, self.plankton_counts = plankton_of(scenario)
        self.names = [one.name for one in scenario.species]
        self.species = {
            power_law(random, initial): self.names.index(initial.species)
            for initial in scenario.initial
            for _ in range(initial.count)
        }
        self.weights, self.eaten = list(self.species), np.zeros(len(self.names))

    def change(self, before, after):
        if before is not None:
            self.latest = self.species[before]  # whose offspring, or replacement, comes next
        super().change(before, after)
        for weight in self.weights:
            self.species.setdefault(weight, self.latest)

    def eat(self, weight, prey_weight):
        if prey_weight in self.species:
            self.eaten[self.species[prey_weight]] += 1
        super().eat(weight, prey_weight)

    def rates(self, w):
        rates, shared = super().rates(w), self.scenario.predation
        kinds = np.array([self.species[weight] for weight in w], int)
        for which, one in enumerate(self.scenario.species):
            own = SimpleNamespace(
                search_rate=one.search_rate or shared.search_rate,
                search_exponent=shared.search_exponent,
                kernel=one.kernel or shared.kernel,
            )
            sea = SimpleNamespace(predation=own, volume=self.scenario.volume)
            thetas = np.array([(one.interaction or {}).get(name, 1) for name in self.names])
            rows = kinds == which
            prey = pair_rates(sea, w[rows], np.concatenate([w, self.plankton]))
            rates[rows, 3:] = prey * np.concatenate([thetas[kinds], self.plankton_counts])
            if one.death_rate:
                rates[rows, 2] *= one.death_rate / self.scenario.death.rate
        return rates

    def totals(self):
        """Each species' count, then each one's biomass, then how many of each were eaten."""
        kinds, size = np.array([self.species[w] for w in self.weights], int), len(self.names)
        sums = (np.bincount(kinds, weights, size) for weights in (None, self.weights))
        return np.concatenate([*sums, self.eaten])
