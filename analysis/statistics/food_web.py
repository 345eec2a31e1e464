"""Who eats whom, and what organisms die of: the rates that the recorded seas imply."""

import numpy as np
import pandas as pd

from abm.arrays import Floats, Integers
from abm.errors import InputError
from abm.processes.process import Effect
from abm.tables import DEATHS, EVENT_NAMES
from analysis.reference.community import Community
from analysis.reference.diagnosis import State, check_traits
from analysis.statistics.indicators import warn_of_removals
from analysis.statistics.rates import mean_over
from analysis.statistics.sources import Period, Recorded, Run, at_each_point, recorded

RESERVOIR, EXTERNAL = "reservoir", "external"  # as predators or as prey


def diet(source: Run, *, time: float | Period | None = None, by_size: bool = True) -> pd.DataFrame:
    """What each `predator` eats at each `weight`: the `intake` of each `prey`, and its `share`.

    `intake` is the mass that one predator eats in unit time, before assimilation. The prey are the
    species, the resources, "reservoir" and "external". With `by_size=False`, `consumption` is what
    the whole species eats in unit time.

    `source` is a folder, `Results`, a solution or a Mesa model. The answer is the mean over
    realisations at the record `time`, by default the last, or over a period (from, to).
    """

    def table(data: Recorded) -> pd.DataFrame:
        if not data.scenario.predation:
            raise InputError("There is no diet, since the scenario has no [predation].")
        check_traits(data.scenario, "diet")
        community = Community(data.scenario)
        pairs = [community.feeding.matrix(s) for s in range(community.count)]

        def eaten(state: State) -> dict[str, Floats]:
            each = _intakes(community, pairs, state)
            return {"eaten": each if by_size else np.vecdot(each, state.numbers)}

        found = mean_over(data, community, time, eaten)["eaten"]
        labels = pd.DataFrame({"prey": _prey(community)})
        amount = "intake" if by_size else "consumption"
        found = found if by_size else found * data.scenario.volume
        with np.errstate(invalid="ignore"):  # who eats nothing has no shares
            rows = _tidy(community, labels, {amount: found, "share": found / found.sum(axis=0)})
        return rows.rename(columns={"species": "predator"})

    return at_each_point(recorded(source), table)


def mortality(
    source: Run, *, time: float | Period | None = None, by_size: bool = True, detail: bool = False
) -> pd.DataFrame:
    """The death `rate` of each `species` at each `weight`, by `cause`.

    The causes are those of the ledger that the scenario has: "eaten", "died" (background and
    senescence), "starved" and "fished". With `detail`, the column `by` divides them among predators
    and gears. With `by_size=False`, `loss` is the biomass that the whole species loses in unit
    time, and `rate` is that over its biomass. `source` and `time` are as for `diet`.
    """

    def table(data: Recorded) -> pd.DataFrame:
        check_traits(data.scenario, "mortality")
        warn_of_removals(data, "mortality")
        community = Community(data.scenario)
        labels = pd.DataFrame(killers(community), columns=["cause", "by"])

        def deaths(state: State) -> dict[str, Floats]:
            each, masses = death_rates(community, state), state.numbers * community.grid.own_w[:-1]
            if by_size:
                return {"rate": each}
            return {"loss": np.vecdot(each, masses), "biomass": masses.sum(axis=1)}

        found = mean_over(data, community, time, deaths)
        if not by_size:
            loss, biomass = found["loss"], np.where(found["biomass"] > 0, found["biomass"], np.nan)
            found = {"rate": loss / biomass, "loss": loss * data.scenario.volume}
        rows = _tidy(community, labels, found)
        if detail:
            return rows
        keys = ["species", *["weight"] * by_size, "cause"]
        return rows.groupby(keys, sort=False)[list(found)].sum(min_count=1).reset_index()

    return at_each_point(recorded(source), table)


def killers(community: Community) -> list[tuple[str, str | None]]:
    """Each cause of death that the scenario has, with the predator or the gear behind it."""
    scenario, found = community.scenario, list[tuple[str, str | None]]()
    if scenario.predation:
        found += [("eaten", one.name) for one in scenario.all_species()]
        found += [("eaten", RESERVOIR)] * bool(community.hunters.any())
    acting = {EVENT_NAMES[cause] for cause in community.rates.kinds["cause"]}
    for cause in (cause for cause in DEATHS[1:] if cause in acting):
        gears = scenario.gear if cause == "fished" else ()
        found += [(cause, gear.name) for gear in gears] or [(cause, None)]
    return found


def death_rates(community: Community, state: State) -> Floats:
    """The rates as [killer, species, cell]. Each cause's total is the solvers' own."""
    everyone, life, grid = killers(community), state.life, community.grid
    shares = np.ones((len(everyone), *state.numbers.shape))
    causes = np.array([DEATHS.index(cause) for cause, _ in everyone], int)
    risk = community.feeding.risk(life.searching * np.vstack([state.numbers, community.hunters]))
    for predator in np.flatnonzero(causes == 0):
        thetas = community.biology.interaction[predator, :-1, None]
        shares[predator] = grid.from_common(thetas * risk[predator])
    for gear in community.scenario.gear:
        own = gear_rates(community, gear.name) * state.factors.rates
        rates = np.einsum("rs,rsc->sc", own, community.rates.curves)
        shares[everyone.index(("fished", gear.name))] = rates[:-1]
    totals = np.array([shares[causes == cause].sum(axis=0) for cause in range(len(DEATHS))])
    return life.deaths[causes] * shares / np.where(totals > 0, totals, 1)[causes]


def gear_rates(community: Community, gear: str | None = None) -> Floats:
    """1 at each [rate, species] that is fishing by a gear, or by any, and otherwise 0."""
    scenario, kinds = community.scenario, community.rates.kinds
    fished = np.flatnonzero(kinds["cause"] == EVENT_NAMES.index("fished"))
    found = np.zeros((len(kinds), community.count + 1))
    for s, one in enumerate(scenario.all_species()):
        # A species' rates of fishing are those of the gears that catch it, in order.
        names = [each.name for each in scenario.gear if one.name in each.species]
        for rate, name in zip(fished, names if scenario.gear else [""], strict=False):
            found[rate, s] = gear in (None, name)
    return found


def _prey(community: Community) -> list[str]:
    scenario = community.scenario
    names = scenario.species_names()
    names += [one.name for one in scenario.all_resources().values()]
    names += [RESERVOIR] * bool(community.stock.any())
    return names + [EXTERNAL] * _is_fed(community)


def _is_fed(community: Community) -> bool:
    """Whether there is food from outside the model."""
    return bool((community.rates.kinds["effect"] == Effect.FEED).any())


def _intakes(community: Community, pairs: list[Floats], state: State) -> Floats:
    """The mass that one organism eats in unit time, as [prey, species, cell]."""
    life, grid, count = state.life, community.grid, community.count
    resources = len(community.scenario.all_resources())
    food = community.resources.offered(state.food, state.factors)
    menu = [grid.to_common(state.numbers * life.crowding), food[:resources]]
    tastes = [
        community.biology.interaction[:count, :count],
        community.resources.tastes[:count, :resources],
    ]
    if community.stock.any():
        menu, tastes = [*menu, community.stock[None]], [*tastes, np.ones((count, 1))]
    masses, thetas = np.vstack(menu) * grid.w, np.hstack(tastes)
    met = np.stack([thetas[s, :, None] * (masses @ pairs[s].T) for s in range(count)], axis=1)
    met *= life.searching[:count]
    if _is_fed(community):
        external = np.asarray(community.rates.external_under(state.factors))[1] * life.hunger
        return np.concatenate([met, external[None, :count]])
    return met


def _tidy(community: Community, labels: pd.DataFrame, columns: dict[str, Floats]) -> pd.DataFrame:
    """Rows from arrays [label, species], or [label, species, cell] for the weights it can have."""
    grid, names = community.grid, np.array(community.scenario.species_names())
    place: tuple[Integers, ...] = (np.arange(community.count),)
    if by_size := next(iter(columns.values())).ndim == 3:
        place = np.nonzero(grid.inside & (np.arange(grid.size) >= grid.bottom[:, None]))
    rows = pd.DataFrame({"species": names[place[0]]})
    rows = (rows.assign(weight=grid.own_w[place]) if by_size else rows).merge(labels, "cross")
    return rows.assign(
        **{name: np.moveaxis(values, 0, -1)[place].ravel() for name, values in columns.items()}
    )
