"""The rates that organisms have in a given spectrum."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from abm.arrays import Floats
from abm.biology.environment import Environment
from abm.biology.factors import Factors
from abm.biology.quadrature import Quadrature
from abm.biology.resources import capacity, ceiling, resource_knots
from abm.errors import InputError, suggestion
from abm.scenario import Scenario, ScenarioLike
from abm.scenario.targets import VULNERABILITY, trait_target
from abm.tables import DEATHS
from analysis.reference.community import Community, Life
from analysis.reference.conditions import noisy_series, year_round
from analysis.reference.course import single

Wanted: TypeAlias = Literal["diet", "mortality", "rates"]
_BINS = ["weight_low", "weight_high"]
_FEEDING, _BREEDING = ("search", "intake", VULNERABILITY), ("reproduction", "spawning")


class State(NamedTuple):
    """A recorded sea on the solvers' grid, in unit volume, and what befalls its organisms."""

    numbers: Floats
    food: Floats
    factors: Factors
    life: Life


def rates(
    scenario: ScenarioLike, spectra: pd.DataFrame, resources: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The rates among the `spectra` and `resources` of one time: see `analysis.rates`."""
    scenario = single(scenario)
    check_traits(scenario)
    community = Community(scenario)
    dated = "time" in spectra and len(spectra)
    time = spectra["time"].iloc[0] if dated else scenario.run.duration
    numbers = spectra["realisation"].unique() if "realisation" in spectra else []
    if (noisy := noisy_series(scenario)) and (len(numbers) != 1 or scenario.run.seed is None):
        raise InputError(
            f"{', '.join(noisy)} has noise, so each realisation has rates of its own. Give the "
            "results themselves, as rates(results, time=...)."
        )
    factors = environment_of(community, int(numbers[0]) if noisy else 0).at(time)
    state = state_of(community, spectra, resources, factors)
    return by_weight(community, own_rates(state.life))


def check_traits(scenario: Scenario, wanted: Wanted = "rates") -> None:
    """Refuse the traits that what is `wanted` depends on, since `spectra` does not record them."""

    def matters(target: str) -> bool:
        if wanted == "diet":
            return target in _FEEDING
        return wanted == "rates" or target not in _BREEDING

    traits = [
        f"the trait {trait.name}"
        for trait in scenario.trait
        if any(power and matters(trait_target(scenario, key)) for key, power in trait.rates.items())
    ]
    if wanted == "rates" or (wanted == "mortality" and scenario.lookup("death.maturity_exponent")):
        traits += [f"{s.name}'s maturity_weights" for s in scenario.species if s.maturity_weights]
    if traits:
        raise InputError(
            f"Organisms of one weight differ by {', '.join(traits)}, so the spectra do not give "
            f"their {wanted}. The ledger in totals has the deaths by cause, and a [[cohort]] with "
            "events = true has its members' meals."
        )


def environment_of(community: Community, realisation: int) -> Environment:
    """The factors that a realisation met, but with eggs laid as they are made."""
    return Environment(year_round(community.climate), community.scenario.run.seed or 0, realisation)


def state_of(
    community: Community, spectra: pd.DataFrame, resources: pd.DataFrame | None, factors: Factors
) -> State:
    """Without `resources`, those that regrow are taken to be in balance with the grazing."""
    numbers = _numbers(community, _means(spectra, "spectra", "species"))
    if resources is not None:
        food = _food(community, _means(resources, "resources", "resource"))
        return State(numbers, food, factors, community.life(numbers, food, factors))
    given = community.resources
    regrowth, supply = given.renewal(factors)
    food = full = np.divide(supply, regrowth, out=given.capacity.copy(), where=regrowth > 0)
    # Less food means hungrier grazers and less food still, so this falls to its limit.
    for _ in range(200):
        life = community.life(numbers, food, factors)
        pace = (regrowth + life.grazing) * given.free
        left = np.divide(supply, pace, out=full.copy(), where=pace > 0)
        if np.allclose(left, food, rtol=1e-9, atol=0):
            break
        food = left
    return State(numbers, food, factors, life)


def own_rates(life: Life) -> dict[str, Floats]:
    """The columns of `rates`, as [species, cell]."""
    return {
        "feeding_level": 1 - life.hunger,
        "growth_rate": life.growth.sum(axis=0),
        "diffusion": life.variance.sum(axis=0),
        "eggs": life.eggs,
        "mortality": life.deaths.sum(axis=0),
        **{f"mortality_{c}": d for c, d in zip(DEATHS, life.deaths, strict=True)},
    }


def by_weight(community: Community, columns: dict[str, Floats]) -> pd.DataFrame:
    """A row for each species and weight, from arrays [species, cell]."""
    grid, names = community.grid, np.array(community.scenario.species_names())
    species, cell = np.nonzero(grid.inside)
    found = {name: values[species, cell] for name, values in columns.items()}
    return pd.DataFrame({"species": names[species], "weight": grid.own_w[species, cell], **found})


def _means(rows: pd.DataFrame, table: str, owner: str) -> pd.DataFrame:
    """The rows of one time, averaged over the realisations."""
    keys, amounts = [owner, *_BINS], ["count", *["biomass"] * ("biomass" in rows)]
    if missing := [name for name in (*keys, "count") if name not in rows]:
        raise InputError(f"{table} has no column {missing[0]}: give rows of a {table} table.")
    if rows.empty or any(rows[key].nunique() > 1 for key in ("time", "point") if key in rows):
        raise InputError(
            f"{table} must hold one time and one point, as in {table}.query('time == 1')."
        )
    if not (np.isfinite(rows["count"]) & (rows["count"] >= 0)).all():
        raise InputError(f"{table} has a count that is negative or not finite.")
    return rows.groupby(keys, observed=True)[amounts].mean().reset_index()


def _numbers(community: Community, means: pd.DataFrame) -> Floats:
    """Each bin's count spread over its cells, along the slope that gives its biomass.

    Without a biomass, the slope is the one that its neighbours suggest.
    """
    grid, names = community.grid, community.scenario.species_names()
    numbers = np.zeros(grid.inside.shape)
    for name, bins in means.groupby("species", observed=True):
        if name not in names:
            raise InputError(f"spectra has the species {name!r}. {suggestion(str(name), names)}")
        low, high, count = (bins[key].to_numpy(float) for key in (*_BINS, "count"))
        s, centres, slope = names.index(name), np.log(low * high) / 2, np.zeros(len(low))
        widths = np.diff(grid.own_edges[s]) * grid.inside[s]
        shares = grid.overlap(low, high, s) * widths
        row, cell = np.nonzero(shares)
        # The middle of the part of each cell that lies in the bin, from the middle of the bin.
        ends = np.clip(
            [grid.lows[s, cell], grid.highs[s, cell]], np.log(low[row]), np.log(high[row])
        )
        x, shares = ends.mean(axis=0) - centres[row], shares[row, cell]
        with np.errstate(all="ignore"):
            if "biomass" in bins:
                mean = bins["biomass"].to_numpy(float) / count / np.exp(centres)
                for step in 8 * 0.5 ** np.arange(20):
                    excess = (
                        shares * np.exp((slope[row] * x).clip(-30, 30)) * (np.exp(x) - mean[row])
                    )
                    slope -= step / np.log(high / low) * np.sign(np.bincount(row, excess, len(low)))
            elif len(low) > 1:
                slope = np.gradient(np.log(count / np.log(high / low)), centres)
        shares *= np.exp((np.where(np.isfinite(slope), slope, 0)[row] * x).clip(-30, 30))
        shares *= count[row] / np.bincount(row, shares)[row]
        numbers[s] = np.bincount(cell, shares, grid.size)
    return numbers / community.scenario.volume


def _food(community: Community, means: pd.DataFrame) -> Floats:
    """The resources in each cell, from each bin's share of its ceiling."""
    scenario, food = community.opening, community.resources.capacity.copy()
    for k, one in enumerate(scenario.all_resources().values()):
        if not one.regrowth:
            continue
        if (bins := means[means["resource"] == one.name]).empty:
            raise InputError(f"resources has no rows for {one.name}, which regrows.")
        top, (low, high) = ceiling(scenario, one), np.log(bins[_BINS].to_numpy(float).T)
        rule = Quadrature(
            low, high, np.append(resource_knots(top), np.arange(low[0], high[-1], 0.25))
        )
        density = scenario.volume * capacity(top, scenario.volume, rule.x)
        if (held := (most := rule.integral(density)) > 0).any():
            centres = rule.integral(density * rule.x)[held] / most[held]
            levels = bins["count"].to_numpy(float)[held] / most[held]
            food[k] = community.resources.ceiling[k] * np.interp(community.grid.x, centres, levels)
    return food
