"""Saved mizer models, solved and simulated, against the limit of mizer's scheme."""

from pathlib import Path

import numpy as np
import pytest

import abm
import analysis
from experiments.benchmarks.saved import late_biomass, mizers_biomass
from experiments.cli import main
from tests.support.mizer_objects import NAMES, params, project, slots, transformed
from tests.support.r_files import S4, frame, save_rds

SAVED = Path(__file__).parents[4] / "shared" / "reference" / "mizer" / "saved"
published = pytest.mark.skipif(not SAVED.exists(), reason="the published models are not at hand")
YEARS = 2


def by_table(per_decade):
    """The knife edge is moved onto every grid, or the scheme's error would not halve with it."""
    found = slots(per_decade)
    found["selectivity"][0, 0] = found["w"] > 9.999
    return found


def by_hand(per_decade):
    """No array is what the table implies, and there are two resources."""
    found = slots(per_decade)
    w, w_full, capacity = found["w"], found["w_full"], found["cc_pp"]
    x, y = np.log(w), np.log(w_full / w_full[0])
    benthos = 0.004 * w_full**-1.9 * np.exp(-(np.log(w_full / 0.05) ** 2) / 8) * (w_full < 101)
    several = {
        "capacity": np.array([capacity, benthos]),
        "rate": np.array([found["rr_pp"], 1 + 1 / (1 + w_full)]),
        "interaction": np.array([[1, 0.2], [0.3, 0.9]]),
    }
    return found | {
        "search_vol": found["search_vol"] * (1 + 0.4 * np.sin(x)),
        "intake_max": found["intake_max"] * (1 + 0.3 * np.cos(x / 2)),
        "metab": found["metab"] * (1 + 0.2 * np.sin(x / 2)),
        "mu_b": found["mu_b"] + 0.5 * w**-0.25,
        "ext_encounter": np.array([2 * w**0.7, 6 * w**0.6]),
        "psi": found["psi"] ** 1.5,
        "selectivity": np.tile(np.exp(-((x - 4) ** 2) / 4), (2, 2, 1)),
        "ft_pred_kernel_e": transformed(np.array([y**4 * np.exp(-y), y**3 * np.exp(-y)]) / 3),
        "resource_dynamics": "resource_constant",
        "initial_n_pp": 0 * w_full,
        "other_dynamics": {"MR": "mizerMR_dynamics"},
        "other_params": {
            "MR": several,
            "other": {"MR": {"resource_params": frame({"resource": ["pelagic", "benthic"]})}},
        },
        "initial_n_other": {"MR": np.array([capacity, 2 * benthos])},
    }


def ending(totals):
    return totals[totals["time"] == YEARS].groupby("species")["biomass"]


def imported(build, folder, volume=1):
    file = save_rds(folder / "model.rds", S4("MizerParams", build(20)))
    changes = {"run.duration": YEARS, "run.record_every": 1}
    return abm.scenario_from_mizer(file, volume, changes=changes)


@pytest.mark.parametrize(
    ("build", "sizes", "tolerance"),
    [
        (by_hand, 15, 0.04),
        pytest.param(by_hand, 40, 0.01, marks=pytest.mark.validation),
        pytest.param(by_table, 40, 0.01, marks=pytest.mark.validation),
    ],
)
def test_von_foerster_is_the_limit_of_mizers_scheme(build, sizes, tolerance, tmp_path):
    """`sizes` are to a decade, and what is left of the scheme's error goes as their square."""
    coarse, fine = (project(build(n), YEARS, 0.5 / n)[-1] for n in (sizes, 2 * sizes))
    totals = analysis.solve(imported(build, tmp_path), "von-foerster").totals
    np.testing.assert_allclose(ending(totals).mean()[NAMES], 2 * fine - coarse, rtol=tolerance)


@pytest.mark.validation
@pytest.mark.parametrize("build", [by_table, by_hand])
def test_individuals_agree_with_jump_growth(build, tmp_path):
    sea = imported(build, tmp_path, 1e12).replace({"run.realisations": 8, "run.accuracy": 0.05})
    found, expected = ending(abm.run(sea).totals), ending(analysis.solve(sea).totals).mean()
    assert (found.sem() < 0.01 * expected).all()
    assert (abs(found.mean() - expected) < 4 * found.sem() + 0.005 * expected).all()


@pytest.mark.validation
def test_three_commands_lead_from_a_saved_model_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_rds(tmp_path / "model.rds", params())
    small = "--set run.duration=0.25 --set run.agents=2000 --set run.realisations=2"
    for command in (
        f"new sea.toml --mizer model.rds --volume 1e9 {small}",
        "run sea.toml -o sea --workers 1",
        "compare sea",
    ):
        with pytest.raises(SystemExit) as leaving:
            main(command.split())
        assert leaving.value.code == 0
    assert "Pike perch" in (tmp_path / "sea/report.html").read_text("utf-8")


@published
@pytest.mark.validation
@pytest.mark.parametrize(
    "name",
    [
        *("north_sea.rds", "celtic.rds", "scotian.rds"),
        *("baltic.RData", "benguela.RData", "north_sea_2017.RData"),
    ],
)
def test_a_published_model_is_at_the_limit_of_mizers_own_runs(name):
    _, limit = mizers_biomass(SAVED / f"{Path(name).stem}_projection.csv")
    np.testing.assert_allclose(late_biomass(SAVED / name)[0], limit, rtol=0.02)


@published
@pytest.mark.validation
@pytest.mark.parametrize("name", ["seals.rds", "curonian.rds"])
def test_a_published_model_with_arrays_of_its_own_runs(name):
    assert (late_biomass(SAVED / name)[0] > 0).all()


@published
@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("reef.rda", "algae_dynamics"),
        ("nwmed.rda", "carrion_dynamics"),
        ("baltic_mizer1.rds", "cc_bb"),
    ],
)
def test_a_published_model_with_code_of_its_own_is_refused_by_name(name, part):
    with pytest.raises(abm.InputError, match=part):
        abm.scenario_from_mizer(SAVED / name)
