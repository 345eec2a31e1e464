"""The peers, each run on Figure 2 of Datta et al. for a given time. They return their seconds."""

import math
import os
import shlex
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import mesa
import numpy as np

from abm.arrays import Floats
from experiments.benchmarks.network import EFFICIENCY, VOLUME, WIDTH, Network


def _for_rebop(network: Network) -> tuple[Any, dict[str, int]]:
    import rebop

    system = rebop.Gillespie()
    for (before, after), rate in network.reactions.items():
        system.add_reaction(rate, [f"B{b}" for b in before], [f"B{b}" for b in after])
    return system, {f"B{place}": round(count) for place, count in enumerate(network.start)}


def ensemble_by_rebop(network: Network, times: Floats, realisations: int) -> float:
    """The seconds that each realisation takes, with the better of rebop's two forms."""
    system, start = _for_rebop(network)

    def seconds(sparse: bool) -> float:
        started = time.perf_counter()
        for seed in range(realisations):
            system.run(start, tmax=times[-1], nb_steps=len(times) - 1, rng=seed, sparse=sparse)
        return (time.perf_counter() - started) / realisations

    return min(seconds(True), seconds(False))


def by_rebop(network: Network, duration: float) -> float:
    """rebop's direct method, with the better of its dense and sparse forms."""
    system, start = _for_rebop(network)

    def seconds(sparse: bool, until: float) -> float:
        started = time.perf_counter()
        system.run(start, tmax=until, nb_steps=1, rng=1, sparse=sparse)
        return time.perf_counter() - started

    def pace(sparse: bool) -> float:
        trial = 200 / len(network.reactions)
        return seconds(sparse, trial) - seconds(sparse, 1e-9)

    # Dense reactions each hold every bin, which is hopeless beyond a few thousand.
    sparse = len(network.reactions) > 5000 or pace(True) < pace(False)
    return seconds(sparse, duration) - seconds(sparse, 1e-9)


def by_gillespy2(network: Network, duration: float) -> float:
    """GillesPy2's C++ direct method, built with -O2. Building and starting it are not timed."""
    import gillespy2

    model = gillespy2.Model(name="figure2")
    bins = [gillespy2.Species(f"B{b}", round(count)) for b, count in enumerate(network.start)]
    model.add_species(bins)
    for number, ((before, after), rate) in enumerate(network.reactions.items()):
        constant = gillespy2.Parameter(f"k{number}", repr(float(rate)))
        model.add_parameter(constant)
        sides = [{bins[b]: side.count(b) for b in side} for side in (before, after)]
        model.add_reaction(gillespy2.Reaction(f"r{number}", *sides, rate=constant))

    def seconds(until: float) -> float:
        solver.model.timespan(np.linspace(0, until, 3))
        started = time.perf_counter()
        solver.run(seed=1)
        return time.perf_counter() - started

    with tempfile.TemporaryDirectory() as folder:
        # Its build takes no flags, so give it a compiler that always optimises.
        compiler = Path(folder, "g++")
        compiler.write_text(
            f'#!/bin/sh\nexec {shlex.quote(shutil.which("g++") or "c++")} -O2 "$@"\n'
        )
        compiler.chmod(0o700)
        path = os.pathsep.join([folder, str(Path(sys.executable).parent), os.environ["PATH"]])
        with mock.patch.dict(os.environ, PATH=path):
            solver = gillespy2.SSACSolver(model=model)
            seconds(1e-3)
            return seconds(duration) - seconds(1e-3)


class _Fish(mesa.Agent):
    def __init__(self, model: mesa.Model, weight: float) -> None:
        super().__init__(model)
        self.weight = weight


class _PlainModel(mesa.Model):
    """The direct method as one would first write it: an agent an organism, and numpy for rates."""

    def __init__(self) -> None:
        super().__init__(rng=1)
        self.clock, self.events = 0.0, 0
        edges = np.linspace(0, 2, 101)
        self.plankton = np.exp(edges[:-1] + 0.01)
        self.plankton_counts = -np.diff(np.exp(-1.3 * edges)) / 1.3 * VOLUME
        self.fish = [_Fish(self, self._draw(4)) for _ in range(2000)]
        self.weights = np.array([fish.weight for fish in self.fish])
        self.feeding = np.array([self._menu(weight).sum() for weight in self.weights])

    def _draw(self, top: float) -> float:
        return self.rng.uniform(math.exp(-1.3 * top), math.exp(-2.6)) ** (-1 / 1.3)

    @staticmethod
    def _pair(predator: np.ndarray | float, prey: np.ndarray | float) -> np.ndarray:
        y = np.log(predator / prey)
        kernel = np.exp(-0.5 * ((y - 1) / WIDTH) ** 2) / (WIDTH * math.sqrt(2 * math.pi))
        return 50 * predator * kernel * (y > 0) / VOLUME

    def _menu(self, weight: float) -> np.ndarray:
        plankton = self._pair(weight, self.plankton) * self.plankton_counts
        return np.concatenate([self._pair(weight, self.weights), plankton])

    def _choose(self, rates: np.ndarray) -> int:
        reached = np.cumsum(rates)
        return int(np.searchsorted(reached, self.rng.random() * reached[-1]))

    def _change(self, place: int, weight: float | None) -> None:
        """Reweigh or remove an organism, and update everybody's rate of feeding."""
        old = self.weights[place]
        self.feeding -= self._pair(self.weights, old)
        if weight is None:
            self.fish.pop(place).remove()
            self.weights, self.feeding = (
                np.delete(self.weights, place),
                np.delete(self.feeding, place),
            )
        else:
            self.fish[place].weight = self.weights[place] = weight
            self.feeding += self._pair(self.weights, weight)
            self.feeding[place] = self._menu(weight).sum()
        if old < math.exp(2.1) <= (weight or math.inf):
            self.fish.append(_Fish(self, newborn := self._draw(2.1)))
            self.feeding = np.append(self.feeding + self._pair(self.weights, newborn), 0.0)
            self.weights = np.append(self.weights, newborn)
            self.feeding[-1] = self._menu(newborn).sum()

    def step(self) -> None:
        dying = 0.1 * np.maximum(self.weights / math.exp(5), 1) ** 5
        rates = np.concatenate([np.maximum(self.feeding, 0), dying])
        self.clock += self.rng.exponential(1 / rates.sum())
        self.events += 1
        dies, actor = divmod(self._choose(rates), len(self.fish))
        if dies:
            self._change(actor, None)
            return
        prey, size = self._choose(self._menu(self.weights[actor])), len(self.fish)
        meal = self.weights[prey] if prey < size else self.plankton[prey - size]
        self._change(actor, self.weights[actor] + EFFICIENCY * meal)
        if prey < size:
            self._change(prey, None)


def by_plain_mesa(duration: float) -> float:
    """A Mesa model with a numpy direct method."""
    model = _PlainModel()
    started = time.perf_counter()
    while model.clock < duration:
        model.step()
    return time.perf_counter() - started
