"""Assertions whose tolerance comes from the standard error, and a quick way to get samples."""

import io

import numpy as np
from scipy import stats

from abm.realisation import Realisation

FALSE_ALARM = 1e-4  # in each comparison


def errors_allowed(size):
    return stats.t.isf(FALSE_ALARM / 2, size - 1)


def realise(scenario, number=0, threads=1):
    """The tables of one realisation, as records."""
    realisation, parts = Realisation(scenario, number, threads), {}
    while not realisation.finished:
        realisation.work()
        for name, rows in realisation.take().items():
            parts.setdefault(name, []).append(rows)
    assert realisation.stopped is None
    return {name: np.concatenate(rows) for name, rows in parts.items()}


def realise_in_pieces(scenario, monkeypatch):
    """The same tables, from a run that is stored and taken up again at every third pause."""
    monkeypatch.setattr("abm.realisation.STRETCH_SECONDS", 0)
    monkeypatch.setattr("abm.engine.simulation.PROPOSALS", 2999)
    realisation, parts, stretches = Realisation(scenario, 0), {}, 0
    while not realisation.finished:
        realisation.work()
        for name, rows in realisation.take().items():
            parts.setdefault(name, []).append(rows)
        if (stretches := stretches + 1) % 3 == 0:
            np.savez(file := io.BytesIO(), **realisation.checkpoint())
            saved = dict(np.load(io.BytesIO(file.getvalue())))
            realisation = Realisation(scenario, 0, checkpoint=saved)
    assert stretches > 6
    return {name: np.concatenate(rows) for name, rows in parts.items()}


def sample(scenario, realisations, table="totals"):
    """A table by [realisation, time, row]."""
    rows = np.array([realise(scenario, number)[table] for number in range(realisations)])
    return rows.reshape(realisations, len(scenario.run.record_times()), -1)


def error_of(values):
    return np.std(values, axis=0, ddof=1) / np.sqrt(len(values))


def assert_mean(values, expected, *, allowing=0.0, resolving=None):
    """The mean over the first axis is `expected`, but for a known bias of the share `allowing`.

    With `resolving`, the sample must be large enough to have shown an error of that share.
    """
    values, size = np.asarray(values, dtype=float), np.abs(expected)
    margin = errors_allowed(len(values)) * error_of(values) + (allowing + 1e-12) * size
    found = values.mean(axis=0)
    assert np.all(np.abs(found - expected) <= margin), f"{found} is not {expected} ± {margin}"
    if resolving is not None:
        assert np.all(margin <= resolving * size), f"too few to tell: ± {margin / size}"


def squares(values):
    """Terms whose mean is the variance."""
    values = np.asarray(values, dtype=float)
    return (values - values.mean(axis=0)) ** 2 * len(values) / (len(values) - 1)


def assert_same_mean(first, second, *, allowing=0.0):
    one, other = np.mean(first, axis=0), np.mean(second, axis=0)
    error = np.hypot(error_of(first), error_of(second))
    margin = errors_allowed(min(len(first), len(second))) * error + allowing * np.abs(other)
    assert np.all(np.abs(one - other) <= margin), f"{one} is not {other} ± {margin}"
