import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from abm import SizeSpectrumModel
from abm.errors import InputError
from analysis import cohorts, plots, solve, solve_to
from analysis.report.page import new_figure
from analysis.statistics.units import Units
from tests.support.made_up import dying, scenario_of, tables_of

NAMES = ["<b>", r"$\x$", "_a"]
SCENARIO = scenario_of(3, species=[{"name": n} for n in NAMES], output={"bin_width": 0.5})
COUNTS = np.arange(1.0, 4)[:, None, None, None] * np.arange(1, 6)[:, None, None] * np.ones((3, 8))


def table(name, counts=COUNTS):
    rows = pd.DataFrame(tables_of(SCENARIO, counts)[name])
    return rows.assign(species=np.array(NAMES)[rows["species"]])


@pytest.fixture
def ax(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # any use of it now fails
    return new_figure()[1][0]


def test_the_spectrum_is_the_mean_count_per_unit_of_log_weight(ax):
    assert plots.spectrum(table("spectra"), time=0.26, ax=ax) is ax
    weight, density = ax.lines[0].get_data()
    assert weight == approx(np.exp(np.arange(8) / 2 + 0.25))
    assert density == approx([3 * 2 * 2 / 0.5] * 8)


def test_the_heat_map_is_relative_to_each_bins_mean(ax):
    plots.heat_map(table("spectra"), realisation=2, limit=10, ax=ax)
    assert np.array(ax.collections[0].get_array())[:, 0] == approx(np.arange(1, 6) / 3)


def test_yield_is_drawn_as_a_rate(ax):
    totals = table("totals").assign(**{"yield": lambda rows: 7 * rows["time"]})
    plots.species_totals(totals, value="yield", ax=ax)
    assert ax.lines[0].get_ydata() == approx([7] * 4)


def test_growth_curves_integrate_the_growth_rate(ax):
    weight = np.geomspace(1, 50, 200)
    rates = pd.DataFrame({"species": "_a", "weight": weight, "growth_rate": 2 * weight**0.5})
    age, found = plots.growth_curves(rates, SCENARIO, ax=ax).lines[0].get_data()
    assert found == approx((1 + age) ** 2, rel=1e-4)


def test_names_stay_text(ax):
    plots.species_spectra(table("spectra"), ax=ax)
    ax.figure.draw_without_rendering()  # \x is not mathematics, and would raise
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["community", *NAMES]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("plot", [plots.spectrum, plots.species_spectra, plots.heat_map])
def test_an_empty_sea_is_said_to_be_empty(ax, plot):
    plot(table("spectra", 0 * COUNTS), ax=ax)
    assert [text.get_text() for text in ax.texts] == ["no organisms"]


def test_a_sweep_or_an_unknown_species_is_refused(ax):
    with pytest.raises(InputError, match="one point"):
        plots.totals(table("totals").assign(point=lambda rows: rows["realisation"]), ax=ax)
    with pytest.raises(InputError, match="Did you mean _a"):
        plots.totals(table("totals"), species="_aa", ax=ax)


def test_a_realisation_that_stops_does_not_show_as_a_change_of_yield(ax):
    totals = table("totals").assign(**{"yield": lambda r: (1 + r["realisation"]) * r["time"]})
    plots.species_totals(totals.query("realisation < 2 or time < 0.6"), value="yield", ax=ax)
    assert ax.lines[0].get_ydata() == approx([2, 2, 1.5, 1.5])


def test_a_baseline_from_a_sweep_is_refused(ax):
    swept = pd.concat([table("spectra").assign(point=k) for k in (0, 1)])
    with pytest.raises(InputError, match="one point"):
        plots.heat_map(table("spectra"), baseline=swept, ax=ax)


@pytest.mark.parametrize("plot", [plots.spectrum, plots.species_spectra])
def test_a_solution_with_other_records_is_not_passed_off_as_drawn(ax, plot):
    solution = solve(scenario_of(1, every=0.4, death={"rate": 1}))
    with pytest.warns(UserWarning, match=r"no record at time 0\.25"):
        plot(table("spectra"), [solution] if plot is plots.spectrum else solution, time=0.25, ax=ax)
    assert "jump-growth" not in [text.get_text() for text in ax.get_legend().get_texts()]


def test_axes_carry_the_units_that_the_scenario_names_and_no_others(ax):
    solution = solve(scenario_of(1, death={"rate": 1}, units={"weight": "kg", "time": "day"}))
    plots.spectrum(solution.spectra, [solution], time=0.5, value="biomass", ax=ax)
    assert (ax.get_xlabel(), ax.get_title("left")) == ("weight (kg)", "day 0.5")
    assert ax.get_ylabel() == "biomass (kg) per unit of log weight"
    plots.species_totals(solution.totals, solution, value="yield", ax=ax)
    assert ax.get_ylabel() == "yield in unit time (kg/day)"
    plots.species_totals(solution.totals, value="yield", units=Units(weight="kg"), ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", "yield in unit time")


def test_sizes_from_few_agents_are_marked(ax):
    sizes = {"age": [1, 2], "weight": [3, 4], "weight_sd": 1, "effective_agents": [50, 3]}
    plots.cohort_growth(pd.DataFrame(sizes).assign(cohort="c", species="a"), ax=ax)
    assert ax.lines[-1].get_xydata().tolist() == [[2, 4]]


def test_a_forcing_is_drawn_to_the_end_and_a_shared_path_once(ax):
    rows = {"realisation": [0, 0, 1, 1], "time": [0, 2, 0, 2], "factor": [1, 3, 1, 3]}
    plots.forcing(pd.DataFrame(rows).assign(forcing="f", temperature=np.nan), until=5, ax=ax)
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[0, 1], [2, 3], [5, 3]]]


def test_a_resource_is_summed_over_its_bins_and_averaged_over_realisations(ax):
    rows = table("spectra").query("species == '_a'").drop(columns="species")
    plots.resource_totals(rows.assign(resource="algae", biomass=rows["count"]), ax=ax)
    assert ax.lines[0].get_ydata() == approx(8 * 2 * np.arange(1, 6))


def test_a_solution_may_be_alone_in_a_list_or_in_a_folder(ax, tmp_path):
    start = {"weights": [1, 2], "count": 100}
    scenario = scenario_of(1, death={"rate": 1}, initial=start, cohort={"name": "c"})
    scenario = scenario.replace({"solver.tolerance": 1e-5})
    solution, saved = solve(scenario), solve_to(scenario, tmp_path / "out")
    sizes = pd.DataFrame({"time": [0, 1], "organisms": 1, "cohort": "c", "species": "consumer"})
    for given in (solution, [solution], saved, str(saved.folder)):
        for plot, source in [
            (plots.totals, solution),
            (plots.species_totals, solution),
            (plots.cohort_count, sizes),
        ]:
            ax.clear()
            options = {"value": "count"} if plot is plots.species_totals else {}
            time, count = plot(source, given, ax=ax, **options).lines[-1].get_data()
            assert np.asarray(count) == approx(100 * np.exp(-np.asarray(time)), rel=1e-3)


def test_a_run_in_place_of_a_table_or_a_solution_is_refused_by_name(ax, tmp_path):
    results = dying(tmp_path / "out", 2, 1.0)
    with pytest.raises(InputError, match=r"analysis\.cohorts\.survival\(\.\.\.\) returns"):
        plots.survival_curve(results, ax=ax)
    with pytest.raises(InputError, match=r"as its solution what analysis\.indicators"):
        plots.indicator(table("totals"), solution=results, ax=ax)
    with pytest.raises(InputError, match="a run of individuals"):
        plots.totals(results, results, ax=ax)


def test_an_effort_that_a_model_set_is_not_called_a_factor(ax):
    rows = {"realisation": [0], "time": 0, "factor": 0.3, "temperature": np.nan}
    plots.forcing(pd.DataFrame(rows).assign(forcing="model: effort (trawl)"), until=1, ax=ax)
    assert ax.get_ylabel() == "effort"


def test_a_cohort_s_plots_have_the_units_of_its_run(ax):
    scenario = scenario_of(1, initial={"weights": [1, 2], "count": 9}, cohort={"name": "c"})
    model = SizeSpectrumModel(scenario.replace(death={"rate": 1}, units={"time": "day"}))
    model.run_model()
    for plot, found in [
        (plots.survival_curve, cohorts.survival(model)),
        (plots.cohort_growth, cohorts.size_at_age(model)),
        (plots.cohort_count, cohorts.size_at_age(model, by="time")),
    ]:
        ax.clear()
        assert plot(found, ax=ax).get_xlabel().endswith("(day)")
