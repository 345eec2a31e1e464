"""Compiles ahead, so that workers find the code in the cache and do not each make their own."""

from functools import cache

from abm.engine.census import census
from abm.engine.plan import Plan
from abm.engine.resampling import Quota
from abm.engine.simulation import Simulation
from abm.scenario import Scenario


def warm_up(plan: Plan) -> None:
    """Load, or compile, what a plan's realisations will call."""
    run = plan.scenario.run
    if run.agents:
        Quota(plan)  # refuses a budget that is too small
    _rehearse(run.method, run.agents is not None, plan.fields.follow_population)


@cache
def _rehearse(method: str, shared: bool, fields: bool) -> None:
    scenario = Scenario(
        volume=1,
        weights=(1, 10),
        respiration={"rate": 1, "step": 1e-4 if method == "tau-leap" else 0.1},
        death={"starvation": {"reserve": 1e6} if fields else None},
        recruitment={"rate": 1000, "weight": 5},
        nursery=None if shared else {"weights": (2, 3)},
        initial={"weights": (2, 9), "count": 100},
        run={"method": method, "duration": 1, "agents": 1000 if shared else None},
    )
    simulation = Simulation(Plan(scenario), seed=0, realisation=0)
    simulation.advance(0.05)
    census(simulation)
