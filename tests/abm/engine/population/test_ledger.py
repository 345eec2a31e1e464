"""Numbers and mass balance, whatever the scenario."""

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from abm import InputError, Scenario
from abm.realisation import Realisation
from tests.support.ledger import assert_balanced
from tests.support.scenarios import busy_pond

rates, exponents = st.floats(0, 3), st.floats(-1, 1)


def table(**keys):
    return st.fixed_dictionaries(
        {
            key: value if isinstance(value, st.SearchStrategy) else st.just(value)
            for key, value in keys.items()
        }
    )


def maybe(**keys):
    return st.none() | table(**keys)


@st.composite
def scenarios(draw):
    method = draw(st.sampled_from(["exact", "tau-leap", "shared"]))
    single, traits = method != "shared", draw(st.sampled_from([None, "species", "continuous"]))
    kernel = table(ratio=st.floats(0.5, 30), width=st.floats(0.1, 1.2)) | table(
        shape="box", max_ratio=st.floats(2, 50)
    )
    sections = {
        "predation": maybe(
            search_rate=rates,
            search_exponent=exponents,
            efficiency=st.floats(0.1, 0.9),
            efficiency_sd=st.sampled_from([0, 0.2]),
            kernel=kernel,
            satiation=maybe(max_intake=st.floats(0.1, 5), exponent=exponents),
        ),
        "respiration": maybe(rate=st.floats(0, 1), step=st.sampled_from([0.3, 0.001])),
        "death": maybe(rate=rates, exponent=exponents, starvation=maybe(reserve=st.floats(0.1, 2))),
        "recruitment": maybe(rate=rates, weights=[1, 3], exponent=exponents),
        "plankton": maybe(
            weights=[0.01, 2], exponent=2, density=st.floats(0, 50), regrowth=maybe(rate=rates)
        ),
        "fishing": maybe(effort=rates, selectivity={"weight": 4}),
        "reservoir": maybe(
            weights=st.sampled_from([[0.1, 0.5], [30, 90]]),
            density=st.floats(0, 0.3),
            roles=["prey", "predator", "source"][: 3 if single and not traits else 2],
        ),
        "initial": table(weights=[1, 12], exponent=exponents, count=st.integers(0, 400)),
        "cohort": st.just([{"name": "old", "events": True}, {"name": "new", "born": [0, 1]}]),
    }
    if single:
        sections["nursery"] = maybe(weights=st.sampled_from([[0.5, 1.5], [2, 2.5]]))
        sections["spawning"] = maybe(
            rate=st.floats(0, 1),
            parent_ratio=st.floats(1.01, 2),
            parent_width=st.floats(0, 0.5),
            offspring_ratio=st.floats(0.1, 1),
            offspring_width=st.floats(0, 0.5),
        )
    if traits == "species":
        listed = [
            {"name": "a", "maturity_weight": 2, "max_weight": 13},
            {"name": "b", "maturity_weight": 6},
        ]
        sections["species"] = st.just(listed)
    elif traits:
        sections["traits"] = table(maturity_weights=[2, 8], classes=3)
    if traits:
        sections["maturation"] = table(shape=st.sampled_from(["smooth", "step"]))
        sections["reproduction"] = maybe(
            efficiency=st.floats(0, 1), egg_weight=0.6, clutch_size=st.integers(1, 4)
        )
        sections["switching"] = maybe(strength=st.floats(0, 1))
    run = {
        "method": "exact" if method == "exact" else "tau-leap",
        "agents": None if single else 150,
        "duration": 0.6,
        "record_every": 0.2,
        "accuracy": 0.2,
        "max_organisms": 20_000,
        "seed": draw(st.integers(0, 99)),
    }
    return Scenario(
        volume=100,
        weights=[0.5, 30],
        run=run,
        output={"individuals": True},
        **draw(table(**sections)),
    )


def tables_of(scenario):
    realisation, parts = Realisation(scenario, 0), {}
    while not realisation.finished:
        realisation.work()
        for name, rows in realisation.take().items():
            parts.setdefault(name, []).append(rows)
    return {name: np.concatenate(rows) for name, rows in parts.items()}


CHECKS = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


@settings(CHECKS, max_examples=150)
@given(scenarios())
def test_the_ledger_accounts_for_every_organism_and_all_mass(scenario):
    assert_balanced(scenario, tables_of(scenario))


extreme = st.sampled_from([0, 1e-300, 1e-30, 1e30, 1e300, -100, 100])
KEYS = """
    predation.search_rate predation.search_exponent predation.kernel.ratio predation.kernel.width
    death.rate death.exponent plankton.density plankton.exponent initial.exponent volume
    respiration.exponent recruitment.exponent spawning.offspring_ratio spawning.parent_ratio
    spawning.exponent death.senescence.exponent run.duration
"""


@settings(CHECKS, max_examples=200)
@given(st.sampled_from(KEYS.split()), extreme, st.sampled_from(["exact", "tau-leap"]))
def test_an_extreme_value_gives_a_clear_error_or_finite_results(key, value, method):
    try:
        scenario = busy_pond({key: value, "run.method": method, "run.max_organisms": 5000})
        tables = tables_of(scenario)
    except InputError as error:
        assert any(word in str(error) for word in (key.partition(".")[0], "events", "rate"))
        return
    columns = set(tables["totals"].dtype.names) - {"ssb"}  # the pond has no maturity weight
    assert all(np.isfinite(tables["totals"][name]).all() for name in columns)
