"""Mesa's Solara page, with the plots beside its controls."""

from functools import partial
from typing import Any

import solara
from mesa.visualization import Slider, SolaraViz
from mesa.visualization.utils import update_counter

from abm.scenario import Scenario
from experiments.view import server
from experiments.view.panels import picture, solved
from experiments.view.watching import WatchedModel, adjustable, is_off

# Each label goes above its slider, which a long one would otherwise squeeze to nothing. Mesa's
# last card is hidden, because Mesa 3.5 gives the number of steps there as the time.
STYLE = """
.v-input__slider .v-input__slot { flex-direction: column; align-items: stretch; }
.v-input__slider .v-label { font-size: 13px; }
.v-input__slider .v-slider { margin-top: -8px; }
.v-navigation-drawer .v-card:last-child { display: none; }
.plots { max-width: 100%; max-height: calc(100vh - 200px); object-fit: contain; }
"""


def sliders(scenario: Scenario) -> dict[str, Any]:
    """Mesa's `model_params`. Percentages suit settings of any size, and 100 is exact."""
    found = {}
    for key, values in adjustable(scenario).items():
        whole = f"{values[key]:.6g}" if list(values) == [key] else "each species' value"
        whole, start = ("1", 0) if is_off(values) else (whole, 100)
        found[key] = Slider(f"{key}, % of {whole}", start, min=0, max=300, step=5)
    return found


@solara.component
def Plots(model: WatchedModel) -> None:
    """The state of the run in words, and the plots. The solver works in the background."""
    update_counter.get()
    settings, seen = model.settings, model.snapshot
    names = {
        "Cohort": model.cohort_names,
        "Forcing": list(settings.all_series()),
        "Trait": settings.trait_names(),
    }
    chosen, choose = solara.use_state({key: own[0] for key, own in names.items() if own})
    solving = solara.use_thread(
        lambda: (settings, solved(settings)), [tuple(model.changes.items())], intrusive_cancel=False
    )
    # Until the thread has restarted, it still holds the answer for the previous sliders.
    answer = solving.value[1] if solving.value and solving.value[0] == settings else None
    solution = None if isinstance(answer, str) else answer
    refusal = answer if isinstance(answer, str) else solving.error
    count, biomass = seen.spectrum[["count", "biomass"]].sum()
    changed = ", ".join(f"{key} at {share:g}%" for key, share in model.changes.items())

    def pick(key: str, name: str) -> None:
        choose(chosen | {key: name})

    with solara.Column(gap="4px", style="padding: 8px 16px"):
        if model.problem:
            solara.Error(model.problem)
        solara.Text(
            f"Time {seen.time:g} of {settings.run.duration:g}: {count:,.0f} organisms, "
            f"biomass {biomass:,.6g}",
            classes=["status", "title"],
        )
        solara.Text(
            f"Seed {settings.run.seed}, {settings.run.method}{changed and ', '}{changed}. "
            "Sliders take effect on Reset."
            + ("" if solution or refusal else " Solving the jump-growth equation…"),
            classes=["settings"],
        )
        shown = chosen["Cohort"], chosen.get("Forcing"), chosen.get("Trait")
        solara.Image(picture(seen, solution, *shown), classes=["plots"])
        with solara.Row():
            for key, own in names.items():
                if len(own) > 1:
                    solara.Select(key, own, chosen[key], partial(pick, key))
        if refusal:
            solara.Info(f"The solver has no answer. {refusal}", dense=True)


@solara.component
def Page() -> None:
    """One model for each browser tab."""
    scenario = server.served[0]
    first = solara.use_memo(lambda: WatchedModel(scenario), [])
    model: solara.Reactive[WatchedModel] = solara.use_reactive(first)
    parameters = solara.use_memo(lambda: {"base": scenario, **sliders(scenario)}, [])
    solara.Style(STYLE)
    SolaraViz(model, model_params=parameters, name=scenario.description or "jumpgrowth")
    Plots(model.value)
