"""Reading the records of a stored run that another starts from."""

import logging
import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.arrays import Floats
from abm.biology.power_law import exprel
from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.traits import MATURITY
from abm.store.info import ENSEMBLES, stored_tables
from abm.store.results import Results

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 250_000  # that are kept of all realisations, since the new run.json holds them
MOST_INDIVIDUALS = 10**6  # in one realisation: beyond this its spectra are used
WIDE_BINS = 0.5


def read_start(
    folder: str, time: float | None, realisation: int | None, point: int | None
) -> tuple[dict[str, Any], float]:
    """The settings of `initial.results`, and the time that they are from."""
    results = _at_point(Results(folder), point)
    scenario, tables = results.scenario, stored_tables(results.info)
    totals = _record(results, time, realisation)
    now, agents = float(totals["time"].iloc[0]), totals.groupby("realisation")["agents"].sum()
    is_listed = results.source in ENSEMBLES and scenario.output.individuals
    is_listed &= agents.max() <= MOST_INDIVIDUALS and "individuals" in tables

    def rows(name: str, numbers: list[int]) -> dict[Any, "pd.DataFrame"]:
        filters = [("time", "==", now), ("realisation", "in", numbers)]
        return dict(iter(results.table(name, filters=filters).groupby("realisation")))

    regrowing = [one for one in scenario.all_resources().values() if one.regrowth]
    sizes = (
        agents if is_listed else 0 * agents + len(scenario.bin_edges()) * len(totals) / len(agents)
    )
    sizes = sizes + sum(2 * len(scenario.bin_edges(one.weights)) for one in regrowing)
    numbers = agents.index[: max(int((sizes.cumsum() <= MOST_ROWS).sum()), 1)].tolist()
    organisms = rows("individuals" if is_listed else "spectra", numbers)
    resources = rows("resources", numbers) if "resources" in tables else {}
    snapshots = []
    for number in numbers:
        found: dict[str, Any] = {"species": [], "weight": [], "count": []}
        if (own := organisms.get(number)) is not None:
            found = _listed(own, now, scenario) if is_listed else _binned(own)
        foods = resources[number].groupby("resource") if number in resources else ()
        found["resources"] = {name: _density(bins, scenario.volume) for name, bins in foods}
        snapshots.append({"realisation": number, **found})
    _say(folder, now, numbers, len(agents), None if is_listed else scenario.output.bin_width)
    if not is_listed:
        _warn_of_lost_traits(results, folder)
    _warn_of_the_season(scenario, folder, now)
    return {"source": folder, "volume": scenario.volume, "snapshots": snapshots}, now


def _at_point(results: Results, point: int | None) -> Results:
    if point is None and (count := len(results.points)) > 1:
        raise InputError(
            f"{results.folder} is a sweep: set initial.point to a point from 0 to {count - 1}."
        )
    return results.at(point or 0)


def _record(results: Results, time: float | None, realisation: int | None) -> "pd.DataFrame":
    """The rows of `totals` at the chosen time, which is by default the last."""
    totals = results.table("totals", ["realisation", "time", "agents"])
    if totals.empty:
        raise InputError(f"{results.folder} has no record to start from.")
    if realisation is not None:
        low, high = totals["realisation"].agg(["min", "max"])
        if (totals := totals[totals["realisation"] == realisation]).empty:
            raise InputError(
                f"{results.folder} has no realisation {realisation}. Its first is {low} and its "
                f"last is {high}."
            )
    times = totals["time"].unique()
    now = times.max() if time is None else times[np.abs(times - time).argmin()]
    if time is not None and not math.isclose(now, time, rel_tol=1e-9):
        raise InputError(f"{results.folder} has no record at {time:g}. The nearest is at {now:g}.")
    return totals[totals["time"] == now]


def _listed(rows: "pd.DataFrame", now: float, scenario: Scenario) -> dict[str, Any]:
    """The record's time becomes time 0, so that ages are kept."""
    varies = bool(scenario.traits) or MATURITY in scenario.trait_names()
    columns = {name: rows[name] for name in ("species", "weight", *[MATURITY] * varies)}
    columns |= {
        "count": rows["multiplicity"],
        "birth_time": (rows["birth_time"] - now).clip(upper=0),
    }
    traits = {  # null in a species without the trait
        trait.name: [None if math.isnan(value) else value for value in rows[trait.name].tolist()]
        for trait in scenario.trait
    }
    listed = {name: column.tolist() for name, column in columns.items()}
    return listed | ({"traits": traits} if traits else {})


def _binned(rows: "pd.DataFrame") -> dict[str, Any]:
    """Each bin's organisms, as widely about their mean weight as the bin allows."""
    rows = rows[(rows["count"] > 0) & (rows["biomass"] > 0)]
    low, high = rows["weight_low"], rows["weight_high"]
    mean = (rows["biomass"] / rows["count"]).clip(low, high)
    spread = np.minimum(mean - low, high - mean)
    columns = {"species": rows["species"], "weight": mean, "count": rows["count"], "spread": spread}
    return {name: column.tolist() for name, column in columns.items()}


def _density(bins: "pd.DataFrame", volume: float) -> dict[str, list[float]]:
    """A curve that within each bin is the power law with the bin's count and biomass."""
    low, high, count, biomass = bins[["weight_low", "weight_high", "count", "biomass"]].to_numpy().T
    width = np.log(high / low)
    mean = np.divide(biomass, count, out=np.sqrt(low * high), where=count > 0) / low
    rise: Floats = np.zeros(len(low))  # of ln(density per log weight), across the bin
    for step in 128 * 0.5 ** np.arange(45):
        rise += step * np.sign(mean - exprel(rise + width) / exprel(rise))
    inset = np.array([1e-10, 1 - 1e-10])
    at = low[:, None] * np.exp(width[:, None] * inset)
    values = (count / (volume * width * exprel(rise)))[:, None] * np.exp(rise[:, None] * inset) / at
    kept = np.diff(np.log(at.ravel()), prepend=-np.inf) > 0
    return {"at": at.ravel()[kept].tolist(), "values": values.ravel()[kept].tolist()}


def _warn_of_lost_traits(results: Results, folder: str) -> None:
    if names := results.scenario.trait_names():
        cure = "Record that run with output.individuals = true."
        if results.source not in ENSEMBLES or results.scenario.output.individuals:
            cure = f"Only an ensemble's list of at most {MOST_INDIVIDUALS:,} agents carries them."
        warnings.warn(
            f"The organisms of {folder} are known only by bin, so their {', '.join(names)} will be "
            f"drawn afresh, and what evolved within a species is lost. {cure}",
            stacklevel=3,
        )


def _warn_of_the_season(scenario: Scenario, folder: str, now: float) -> None:
    period = scenario.lookup("reproduction.period") or 1.0
    if scenario.has_seasons() and abs(math.remainder(now, period)) > 1e-9 * period:
        warnings.warn(
            f"{folder} holds the organisms of a run at time {now:g}, but the cycle of spawning "
            f"seasons starts again. Set initial.time to a multiple of {period:g}, or move the "
            f"seasons {now % period:g} earlier.",
            stacklevel=3,
        )


def _say(folder: str, now: float, numbers: list[int], stored: int, width: float | None) -> None:
    whose = f"Every realisation starts from realisation {numbers[0]} of {folder}"
    if len(numbers) > 1:
        shown = numbers if len(numbers) < 5 else [*numbers[:2], "...", numbers[-1]]
        listed = ", ".join(map(str, shown))
        whose = f"Realisations start in turn from realisations {listed} of {folder}"
    lost = "Identities, parents and tags are not carried over."
    if width:
        lost = "Only its bins' counts and biomasses are carried over: no ages, and no tags."
    logging.getLogger("jumpgrowth").info("%s, at time %g. %s", whose, now, lost)
    if len(numbers) < stored:
        warnings.warn(
            f"initial.results keeps only {len(numbers)} of the {stored} realisations of {folder}, "
            "since all would make the scenario too large. New ones start from those in turn.",
            stacklevel=2,
        )
    if width and width > WIDE_BINS:
        warnings.warn(
            f"{folder} has bins {width:g} wide in ln w, and the weights within a bin are not "
            "carried over. Record that run with a narrower output.bin_width.",
            stacklevel=2,
        )
