"""The solvers on mizer's North Sea, against mizer's results and against the limit of its scheme."""

from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import fft, special

import abm
import analysis
from tests.analysis.reference.scenarios import assert_ledger_balances, at_end

MIZER = Path(__file__).parents[4] / "shared" / "reference" / "mizer"
TABLES = [MIZER / "inputs" / f"NS_{name}.csv" for name in ("species_params", "interaction")]
pytestmark = pytest.mark.skipif(not MIZER.exists(), reason="mizer's tables are not at hand")


def late_biomass(totals):
    return totals.query("time > 10").groupby("species", sort=False)["biomass"].mean()


@pytest.fixture(scope="module")
def north_sea():
    return abm.scenario_from_species(*TABLES).replace({"run.record_every": 1})


@pytest.fixture(scope="module")
def ours(north_sea):
    return late_biomass(analysis.solve(north_sea, "von-foerster").totals)


@pytest.fixture(scope="module")
def mizers():
    return late_biomass(pd.read_csv(MIZER / "biomass_effort1.csv").rename(columns={"year": "time"}))


@numba.njit
def upwind(density, growth, mortality, eggs, widths, step, tops):
    for species in range(len(density)):
        flux = eggs[species]
        for size in range(tops[species]):
            leaving = mortality[species, size] + growth[species, size] / widths[size]
            density[species, size] += step * flux / widths[size]
            density[species, size] /= 1 + step * leaving
            flux = growth[species, size] * density[species, size]


def first_order_scheme(sizes, *, continuum):
    """Biomass in years 11-20 by the formulas that mizer documents, with steps of 8 / sizes years.

    With `continuum`, the search rate is the closed form's, and the edges of the plankton and of the
    gear are shared between nodes, so that the error is a smooth function of the grid.
    """
    given = pd.read_csv(MIZER / "filled_species_params.csv")
    p = {key: column.to_numpy()[:, None] for key, column in given.items()}
    interaction = pd.read_csv(TABLES[1], index_col=0).to_numpy()
    spacing, step = np.log(p["w_max"].max() / 1e-3) / (sizes - 1), 8 / sizes
    below = int(np.ceil(np.log(1e9) / spacing))
    full = 1e-3 * np.exp(spacing * np.arange(-below, sizes))
    w, widths, y = full[below:], full * np.expm1(spacing), spacing * np.arange(len(full))
    kernel = (y > 0) * np.exp(-((y - np.log(p["beta"])) ** 2) / (2 * p["sigma"] ** 2))
    food = (kernel * np.exp(0.05 * y)).sum(axis=1, keepdims=True) * np.expm1(spacing)
    plankton_share, fished = 1.0 * (full < 10), 1.0 * (w >= p["w_mat"])
    if continuum:
        food = np.sqrt(2 * np.pi) * p["sigma"] * p["beta"] ** 0.05 * np.exp(p["sigma"] ** 2 / 800)
        food *= special.ndtr(np.log(p["beta"]) / p["sigma"] + 0.05 * p["sigma"])  # ratios over 1
        plankton_share = np.clip(np.log(10 / full) / spacing, 0, 1)
        fished = np.clip(np.log(w / p["w_mat"]) / spacing + 1, 0, 1)
    search, most = 1.5 * p["h"] / (1e11 * food) * w ** p["q"], p["h"] * w ** (2 / 3)
    psi = np.where(w >= p["w_inf"], 1, (w / p["w_inf"]) ** (1 / 3) / (1 + (w / p["w_mat"]) ** -10))
    plankton = capacity = 1e11 * full**-2.05 * plankton_share
    regrowth, upkeep, present = 10 * full ** (-1 / 3), p["ks"] * w**0.7, w <= p["w_max"]
    density = 1e8 * p["w_max"] ** (4 / 3 - p["q"] - 1.65) * w ** (-2 / 3 - 0.35) * present
    tops, length = np.minimum(present.sum(axis=1) + 1, sizes), fft.next_fast_len(2 * len(full))
    spectrum, yearly = fft.rfft(kernel, length), []
    for steps in range(1, round(20 / step) + 1):
        prey = plankton + np.pad(interaction @ density, [(0, 0), (below, 0)])
        met = (
            search
            * fft.irfft(fft.rfft(prey * full * widths, length) * spectrum, length)[
                :, below : len(full)
            ]
        )
        hunger = most / (met + most)
        surplus = np.maximum(0.6 * hunger * met - upkeep, 0)
        hunting = np.pad(hunger * search * density * widths[below:], [(0, 0), (below, 0)])
        eaten = fft.irfft(fft.rfft(hunting, length) * spectrum.conj(), length)[:, : len(full)].clip(
            0
        )
        eggs = (psi * surplus * density) @ widths[below:] / 2e-3
        eggs /= 1 + eggs / p["R_max"][:, 0]
        pace = regrowth + eaten.sum(axis=0)
        settled = regrowth * capacity / pace
        plankton = settled + (plankton - settled) * np.exp(-pace * step)
        mortality = interaction.T @ eaten[:, below:] + p["z0"] + fished
        upwind(density, (1 - psi) * surplus, mortality, eggs, widths[below:], step, tops)
        if steps % round(1 / step) == 0:
            yearly.append(density @ (w * widths[below:]))
    return np.mean(yearly[10:], axis=0)


def test_von_foerster_is_within_5_percent_of_mizer_less_the_error_of_its_grid(ours, mizers):
    # The error goes as 1 / sizes, so on 1,600 it is a quarter of the step from 200 to 400.
    coarse, fine = (first_order_scheme(sizes, continuum=True) for sizes in (200, 400))
    np.testing.assert_allclose(ours, mizers + (fine - coarse) / 4, rtol=0.05)


@pytest.mark.validation
def test_the_first_order_scheme_is_mizers(mizers):
    np.testing.assert_allclose(first_order_scheme(1600, continuum=False), mizers, rtol=0.005)


@pytest.mark.validation
def test_von_foerster_is_the_limit_of_the_first_order_scheme(ours, mizers):
    coarse, fine = (first_order_scheme(sizes, continuum=True) for sizes in (800, 1600))
    limit = 2 * fine - coarse
    np.testing.assert_allclose(ours, limit, rtol=0.015)
    assert list(mizers.index[abs(mizers / limit - 1) > 0.05]) == ["Sprat", "Plaice"]


@pytest.mark.validation
def test_jump_growth_solves_the_north_sea(north_sea):
    totals = analysis.solve(north_sea).totals
    assert_ledger_balances(totals)
    assert (at_end(totals).biomass > 1e9).all()
