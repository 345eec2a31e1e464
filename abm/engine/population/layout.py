"""Lays out a scenario's traits in the columns of `Population.traits` and `factors`."""

import numpy as np

from abm.arrays import Records
from abm.biology.factors import rates_of
from abm.biology.genetics import Genetics
from abm.biology.parameters import Biology
from abm.engine.population.state import FIRST_FACTOR, FIRST_GENE, HEADROOM, OF_BUDGET, ONE, Heredity
from abm.scenario import Scenario
from abm.scenario.sections import PROCESSES
from abm.scenario.targets import VULNERABILITY


def lay_out(
    scenario: Scenario, biology: Biology, genetics: Genetics, constants: Records
) -> tuple[int, int]:
    """Set the constants of traits, and each rate's column. Returns the two tables' widths."""
    columns = {target: FIRST_FACTOR + place for place, target in enumerate(genetics.targets)}
    constants["has_traits"], constants["has_factors"] = bool(scenario.trait_names()), bool(columns)
    constants["matures"] = bool(scenario.maturation)
    constants["is_sexual"] = scenario.inheritance == "sexual"
    constants["has_stores"], constants["has_classes"] = (
        scenario.has_seasons(),
        bool(scenario.traits),
    )
    constants["continuous_traits"] = bool(scenario.traits) or genetics.laws["is_on"][:, 0].any()
    constants["own_budgets"] = bool({"search", "intake", "respiration"} & set(columns)) and (
        bool(scenario.maturation) or np.isin(biology.rates["field"], OF_BUDGET[1:]).any()
    )
    # Without satiation, a meal's factor is the search rate's whatever the intake's is.
    intake = "intake" if scenario.lookup("predation.satiation") else "search"
    named = {
        "search": "search",
        "intake": intake,
        "upkeep": "respiration",
        "exposure": VULNERABILITY,
    }
    for key, target in named.items():
        constants[f"{key}_column"] = columns.get(target, ONE)
    biology.rates["column"] = ONE
    for target in set(columns) & set(PROCESSES):
        biology.rates["column"][rates_of(biology, target)] = columns[target]
    constants["first_value"] = FIRST_GENE + len(genetics.names)
    traits = FIRST_GENE + 2 * len(genetics.names)
    factors = (FIRST_FACTOR + len(columns)) * bool(columns)
    return traits if scenario.trait_names() else int(scenario.has_seasons()), factors


def first_heredity(
    genetics: Genetics, columns: tuple[int, int], budgets: tuple[int, ...]
) -> Heredity:
    """That of one realisation, before anybody is born."""
    births, work = np.zeros((*genetics.laws.shape, 4)), np.zeros((3, max(columns)))
    fixed = genetics.laws, genetics.atoms, genetics.exponents
    logged = np.zeros((HEADROOM, len(genetics.names) - 1))
    return Heredity(*fixed, work, births, np.zeros((0, 1)), np.zeros(budgets), logged)
