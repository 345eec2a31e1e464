"""Plots of one organism's rates, from the table that `rates` gives."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.integrate import cumulative_trapezoid

from abm.biology.parameters import biology_of
from abm.processes.reproduction import egg_weight
from abm.readers import load_scenario
from abm.scenario import ScenarioLike
from analysis.plots import style
from analysis.plots.inputs import draws
from analysis.statistics.sources import need
from analysis.statistics.units import Units, labelled, units_of


@draws("rates")
def feeding_level(
    rates: pd.DataFrame, *, units: Units | None = None, ax: Axes | None = None
) -> Axes:
    """Each species' feeding level, the share of its greatest intake that it gets, by weight."""
    need(rates, ["species", "weight", "feeding_level"])
    ax = style.axes(
        ax, labelled("weight", "weight", units_of(units, rates)), "feeding level", log="x"
    )
    palette, entries = style.colours(list(rates["species"].unique())), []
    for name, rows in rates.groupby("species", sort=False):
        entries.append((ax.plot(rows["weight"], rows["feeding_level"], c=palette[name])[0], name))
    ax.set_ylim(0, 1.02)
    style.legend(ax, entries, outside=True)
    return ax


@draws("rates")
def growth_curves(
    rates: pd.DataFrame, scenario: ScenarioLike, *, age: float | None = None, ax: Axes | None = None
) -> Axes:
    """Weight against age at the mean growth rate, from the egg or else from the least weight.

    A dot marks maturity. The curves run to `age`: by default three times the last age at maturity,
    or the length of the run.
    """
    need(rates, ["species", "weight", "growth_rate"])
    scenario = load_scenario(scenario)
    units = scenario.units
    ax = style.axes(ax, labelled("age", "time", units), labelled("weight", "weight", units), "y")
    names = [one.name for one in scenario.all_species()]
    palette, entries, matured, curves = style.colours(names), [], [], []
    for name, species in zip(names, biology_of(scenario).species, strict=False):
        rows = rates[rates["species"] == name]
        if rows.empty:
            continue
        weight, growth = rows["weight"].to_numpy(), rows["growth_rate"].to_numpy()
        if scenario.reproduction:
            egg = float(egg_weight(species, species["log_maturity"]))
            growth = np.append(np.interp(egg, weight, growth), growth[weight > egg])
            weight = np.append(egg, weight[weight > egg])
        growing = np.logical_and.accumulate(growth > 0)
        if not growing.any():
            continue
        weight, growth = weight[growing], growth[growing]
        ages = cumulative_trapezoid(weight / growth, np.log(weight), initial=0)
        if not growing.all():  # it stays at the weight where growth stops
            ages, weight = np.append(ages, 1e3 * (ages[-1] + 1)), np.append(weight, weight[-1])
        entries.append((ax.plot(ages, weight, c=palette[name])[0], name))
        curves.append((ages, weight))
        if weight[0] < (maturity := species["maturity_weight"]) <= weight[-1]:
            matured.append(np.interp(np.log(maturity), np.log(weight), ages))
            ax.plot(matured[-1], maturity, "o", c=palette[name], ms=4)
    if not entries:
        return style.say_empty(ax, "nothing grows")
    age = age or (3 * max(matured) if matured else scenario.run.duration)
    ax.set_xlim(0, age)
    ax.set_ylim(top=2 * max(np.interp(age, *curve) for curve in curves))
    style.legend(ax, entries, outside=True)
    return ax
