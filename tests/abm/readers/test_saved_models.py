"""Made-up `MizerParams` objects become the scenarios that their arrays describe."""

import numpy as np
import pandas as pd
import pytest

import abm
from abm import InputError
from experiments.cli import main
from tests.support.mizer_objects import NAMES, grids, params, slots, transformed
from tests.support.r_files import (
    S4,
    Attributed,
    frame,
    function,
    labelled,
    save,
    save_rds,
)

W, W_FULL = grids(10)
RATIOS, USUAL = W_FULL / W_FULL[0], slots()
R_MAX = ("$", "species_params", "r_max")


@pytest.fixture
def read(tmp_path):
    def scenario(model=None, volume=1, options=None, **changed):
        file = save_rds(tmp_path / "model.rds", model or params(**changed))
        return abm.scenario_from_mizer(file, volume, **options or {})

    return scenario


def at(curve, weights):
    return np.exp(np.interp(np.log(weights), np.log(curve.at), np.log(curve.values)))


def perch(scenario, key):
    return scenario.setting(scenario.species[1], key)


def test_arrays_that_the_table_implies_keep_the_tables_parameters(read):
    sea = read(volume=1e6)
    expected = {
        "search_rate": 1400,
        "search_exponent": 0.8,
        "max_intake": 28,
        "intake_exponent": 0.7,
        "respiration_rate": 2.6,
        "respiration_exponent": 0.72,
        "activity": 0.05,
        "efficiency": 0.55,
        "death_rate": 0.12,
        "egg_weight": 0.1,
        "asymptotic_weight": 1000,
        "maturation_steepness": np.log(3) / np.log(200 / 170),
        "maturation_exponent": 0.3,
        "reproduction_efficiency": 0.02,
        "max_recruitment": 0.002,
    }
    assert {key: perch(sea, key) for key in expected} == pytest.approx(expected)
    assert (perch(sea, "kernel").ratio, perch(sea, "kernel").width) == (60, 1.5)
    assert sea.species[1].interaction == {"Smelt": 0.7, "Pike perch": 0.4}
    assert (sea.species[1].plankton_interaction, sea.volume) == (0.7, 1e6)
    plankton = sea.plankton
    assert (plankton.coefficient, plankton.exponent) == pytest.approx((0.005, 2.05))
    assert (plankton.regrowth.rate, plankton.regrowth.exponent) == pytest.approx((4, -0.3))
    assert plankton.weights == pytest.approx((1e-7, 1))


def test_the_stored_fish_and_plankton_are_the_start(read):
    sea = read()
    assert [entry.species for entry in sea.initial] == NAMES
    assert sea.initial[1].weights == pytest.approx((0.1, 1000))
    np.testing.assert_allclose(at(sea.initial[1].spectrum, W[10:]), USUAL["initial_n"][1, 10:])
    np.testing.assert_allclose(at(sea.plankton.initial, W_FULL[:71]), USUAL["initial_n_pp"][:71])


def test_gears_have_their_shapes_and_their_efforts_by_name(read):
    trawl, net = read().gear
    assert (trawl.name, trawl.effort, net.name, net.effort) == ("Trawl", 0.7, "Net", 0.4)
    smelt, pike_perch = trawl.species.values()
    assert (smelt.catchability, smelt.selectivity.weight) == (0.8, 9.5)
    assert (pike_perch.selectivity.weight, pike_perch.selectivity.steepness) == (100, 3)
    assert list(net.species) == ["Pike perch"]
    assert net.species["Pike perch"].selectivity.l25 == 22


def test_a_selectivity_of_no_known_shape_is_a_curve(read):
    dome = 2 * np.exp(-(np.log(W / 100) ** 2) / 9)
    catch = read(selectivity=np.tile(dome, (2, 2, 1))).gear[1].species["Pike perch"]
    np.testing.assert_allclose(catch.catchability * at(catch.selectivity, W[10:]), dome[10:] / 2)


@pytest.mark.parametrize(
    ("slot", "key", "exponent"),
    [
        ("search_vol", "search_rate", "search_exponent"),
        ("intake_max", "max_intake", "intake_exponent"),
        ("metab", "respiration_rate", "respiration_exponent"),
        ("mu_b", "death_rate", None),
        ("ext_encounter", "external_encounter", None),
    ],
)
def test_an_array_that_differs_from_the_table_wins_as_a_curve(read, slot, key, exponent):
    stored = USUAL[slot].copy()
    stored[1] = 2 + np.sin(np.log(W))
    sea = read(**{slot: stored})
    np.testing.assert_allclose(at(perch(sea, key), W[10:]), stored[1, 10:])
    assert exponent is None or perch(sea, exponent) == 0
    assert perch(sea, "activity") == (0 if slot == "metab" else 0.05)
    assert isinstance(sea.setting(sea.species[0], key) or 0.0, float)


def test_another_power_law_than_the_tables_stays_two_numbers(read):
    sea = read(search_vol=np.array([500 * W**0.9, 7 * W**0.75]))
    assert (perch(sea, "search_rate"), perch(sea, "search_exponent")) == pytest.approx((7, 0.75))


def test_a_psi_that_never_reaches_1_is_a_curve_and_fish_leave_at_w_max(read):
    psi = np.tile(0.6 * W / (W + 100), (2, 1))
    sea = read(psi=psi)
    np.testing.assert_allclose(at(perch(sea, "allocation"), W[10:] / 200), psi[1, 10:])
    assert [one.max_weight for one in sea.species] == [50, 1000]


def test_fish_grow_to_where_the_stored_psi_ends_whatever_w_max_says(read):
    table = USUAL["species_params"].value | {"w_inf": [50.0, 1e3], "w_max": [30.0, 1e3]}
    smelt = read(species_params=frame(table)).species[0]
    assert smelt.asymptotic_weight == 50 < smelt.max_weight


def test_a_kernel_of_any_shape_is_recovered_from_its_transform(read):
    inside = (RATIOS > 9) & (RATIOS < 1100)
    box, slope = 1.0 * inside, RATIOS**-0.5 * inside * (2 + np.cos(np.log(RATIOS)))
    table = {"ppmr_min": [9.0, np.nan], "ppmr_max": [1100.0, np.nan]}
    smelt, other = read(table=table, ft_pred_kernel_e=transformed(np.array([box, slope]))).species
    assert (smelt.kernel.min_ratio, smelt.kernel.max_ratio) == (9, 1100)
    np.testing.assert_allclose(other.kernel.at, RATIOS[9:32])
    np.testing.assert_allclose(other.kernel.values, slope[9:32], atol=1e-12)


def full_kernel(preference):
    ratio = W[:, None] / W_FULL
    stored = np.tile(preference(ratio) * (ratio > 1.0001), (2, 1, 1))
    return Attributed(stored, {"comment": "set manually"})


def test_a_kernel_that_was_set_by_hand_wins_over_the_transform(read):
    sea = read(pred_kernel=full_kernel(lambda ratio: 1 / (1 + ratio / 100)))
    np.testing.assert_allclose(at(perch(sea, "kernel"), RATIOS[1:]), 1 / (1 + RATIOS[1:] / 100))


def test_a_narrow_kernel_leaves_the_spacing_to_the_solver(read):
    assert read().solver.spacing == 0.125
    assert read(table={"sigma": [1.0, 0.3]}).solver.spacing is None


def test_observations_are_kept_and_yields_add_up_over_gears(read):
    gears = frame(USUAL["gear_params"].value | {"yield_observed": [np.nan, 2.0, 3.0]})
    table = {
        "biomass_observed": [0.0, 7.0],
        "biomass_cutoff": [1.0, 20.0],
        "yield_observed": [4, 9],
    }
    smelt, other = read(table=table, gear_params=gears).species
    assert (smelt.biomass_observed, smelt.yield_observed) == (None, 4)
    assert (other.biomass_observed, other.biomass_cutoff, other.yield_observed) == (7, 20, 5)


def test_a_constant_resource_is_its_stored_density(read):
    plankton = read(resource_dynamics="resource_constant").plankton
    assert plankton.regrowth is None
    np.testing.assert_allclose(at(plankton.spectrum, W_FULL[:71]), USUAL["initial_n_pp"][:71])


def test_recruitment_may_be_unlimited(read):
    assert perch(read(rates_funcs={"RDD": "noRDD"}), "max_recruitment") is None


def test_a_community_of_one_has_constant_recruitment(read):
    by_species = ("psi", "search_vol", "intake_max", "metab", "mu_b", "ext_encounter", "initial_n")
    alone = {key: USUAL[key][:1] for key in (*by_species, "w_min_idx", "ft_pred_kernel_e")}
    alone |= {"psi": np.zeros((1, len(W))), "interaction": np.ones((1, 1)), "catchability": None}
    table = {"species": ["All"], "w_max": [1000.0], "alpha": [0.2], "constant_reproduction": [3.0]}
    sea = read(species_params=frame(table), rates_funcs={"RDD": "constantRDD"}, **alone)
    assert (sea.recruitment.rate, sea.recruitment.weight) == (3, 0.01)
    assert sea.reproduction.efficiency == 0


def early(srr, **changed):
    """An object as mizer 0.4 had it: no start, no effort, and its exponents only in its arrays."""
    gone = ("initial_n", "initial_n_pp", "initial_effort", "mu_b", "ext_encounter", "gear_params")
    gone += ("metab", "rates_funcs", "resource_dynamics", "ft_pred_kernel_e", "w_min_idx")
    table = dict(USUAL["species_params"].value, w_min_idx=[1.0, 11.0])
    table["w_inf"], table["r_max"] = table.pop("w_max"), table.pop("R_max")[:, None]
    table["species"] = Attributed(np.array([2, 1]), {"levels": NAMES[::-1]})
    own = {
        "species_params": frame({k: v for k, v in table.items() if k not in ("n", "p", "q")}),
        "std_metab": np.tile(2 * W**0.7, (2, 1)),
        "activity": np.tile(W**0.7, (2, 1)),
        "pred_kernel": full_kernel(lambda ratio: 1 / ratio).value,
        "srr": function(("{", ("return", srr))),
    }
    return params(**dict.fromkeys(gone) | own | changed)


@pytest.mark.parametrize(
    "srr",
    [
        ("/", ("*", R_MAX, "rdi"), ("(", ("+", R_MAX, "rdi"))),
        ("/", "rdi", ("(", ("+", 1.0, ("/", "rdi", R_MAX)))),
    ],
)
def test_an_object_from_before_version_2_is_read(read, srr, caplog):
    sea = read(early(srr))
    keys = ("respiration_rate", "search_exponent", "death_rate", "max_recruitment", "egg_weight")
    assert [perch(sea, key) for key in keys] == pytest.approx([3, 0.8, 0.12, 0.002, 0.1])
    assert [one.name for one in sea.species] == NAMES
    kappa = 0.005 * 1e-7 ** (2.1 - 2.05)
    assert at(sea.initial[1].spectrum, 1.0) == pytest.approx(kappa / 1000 * 1000**-1.05)
    assert sea.fishing.effort == 0
    assert "nothing is fished" in caplog.text
    assert "mizer's default spectra" in caplog.text


UNSUPPORTED = {
    "warmEncounter": params(rates_funcs={"Encounter": "warmEncounter"}),
    "RickerRDD": params(rates_funcs={"RDD": "RickerRDD"}),
    "constantRDD": params(rates_funcs={"RDD": "constantRDD"}),
    "function srr": early(("/", "rdi", ("(", ("+", 2.0, ("/", "rdi", R_MAX))))),
    "component carrion": params(other_dynamics={"carrion": "rot"}),
    "food carrion": params(other_encounter={"carrion": "scavenge"}),
    "mortality seals": params(other_mort={"seals": "sealMort"}),
    "resource_logistic": params(resource_dynamics="resource_logistic"),
    "class mizerLake": S4("mizerLake", USUAL),
    "ext_diffusion": params(ext_diffusion=np.ones((2, len(W)))),
    "bin_average": params(second_order_w={"flux": "upwind", "bin_average": True}),
    "cc_benthos": params(cc_benthos=W_FULL),
    "pred_kernel": params(pred_kernel=full_kernel(lambda ratio: W[:, None] / ratio)),
}


@pytest.mark.parametrize("part", UNSUPPORTED)
def test_what_cannot_be_followed_is_refused_by_name_unless_it_is_skipped(read, part):
    with pytest.raises(InputError, match=rf"(?s){part}.*--skip-unsupported"):
        read(UNSUPPORTED[part])
    with pytest.warns(UserWarning, match=f"without .*{part}"):
        assert len(read(UNSUPPORTED[part], options={"skip_unsupported": True}).species) == 2


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"psi": None}, "psi is missing, but should be 2 × 51"),
        ({"mu_b": np.ones((3, 51))}, "mu_b is 3 × 51, but should be 2 × 51"),
        ({"cc_pp": np.where(W_FULL < 2, 1, np.nan)}, r"cc_pp\[75\] is nan"),
        ({"catchability": np.ones((2, 2))}, "catchability does not name its gears"),
        ({"w": W[::-1]}, "w is not a rising grid"),
        ({"w_min_idx": np.array([1.0, 99])}, "w_min_idx is outside"),
        ({"ft_pred_kernel_e": None}, "has no feeding kernel"),
        ({"table": {"alpha": [0.5, 3.0]}}, "efficiency"),
        ({"table": {"alpha": [0.5, np.nan]}}, "Pike perch has no alpha"),
    ],
)
def test_a_broken_object_is_refused_with_its_fault(read, changed, message):
    with pytest.raises(InputError, match=rf"model\.rds: .*{message}"):
        read(**changed)


@pytest.mark.parametrize("volume", [0, -1, np.nan, np.inf, "sea"])
def test_the_volume_is_a_positive_number(read, volume):
    with pytest.raises(InputError, match="volume must be a positive number"):
        read(volume=volume)


def simulation():
    series = {key: np.stack([USUAL[f"initial_{key}"] * k for k in (1, 3)]) for key in ("n", "n_pp")}
    times, efforts = ["1990", "2000"], np.array([[0.1, 0.2], [0.3, 0.9]])
    own = {"n": labelled(series["n"], times, NAMES, None), "n_pp": series["n_pp"]}
    own["effort"] = labelled(efforts, times, ["Net", "Trawl"])
    return S4("MizerSim", {"params": params()} | own)


def test_a_simulation_goes_on_from_its_end_unless_its_params_are_named(read, caplog):
    for name, factor, efforts in ((None, 3, [0.9, 0.3]), ("params", 1, [0.7, 0.4])):
        sea = read(simulation(), options={"name": name})
        assert sea.initial[0].spectrum.values[0] == pytest.approx(factor * USUAL["initial_n"][0, 0])
        assert sea.plankton.initial.values[0] == pytest.approx(factor * USUAL["initial_n_pp"][0])
        assert [gear.effort for gear in sea.gear] == efforts
    assert caplog.text.count("last state, at time 2000") == 1


def test_several_resources_start_from_a_simulations_end_too(read):
    both = np.array([USUAL["cc_pp"], W_FULL**-2 * (W_FULL > 0.9)])
    several = {"capacity": both, "rate": 0 * both + 2, "interaction": np.array([[1, 0.2], [0, 3]])}
    table = frame(
        {"resource": ["a", "b"], "dynamics": ["resource_semichemostat", "resource_constant"]}
    )
    others = {"MR": several, "other": {"MR": {"resource_params": table}}}
    sim = simulation()
    sim.slots["params"] = params(other_dynamics={"MR": "mizerMR_dynamics"}, other_params=others)
    axes = {"dim": np.array([2, 1]), "dimnames": (["1990", "2000"], ["MR"])}
    sim.slots["n_other"] = Attributed((both, both / 2), axes)
    grazed, constant = read(sim).resource
    assert at(grazed.initial, 0.1) == pytest.approx(grazed.coefficient * 0.1**-2.05 / 2)
    assert (constant.coefficient, *constant.weights) == pytest.approx((0.5, 1, 1000))
    assert (constant.regrowth, constant.interaction) == (None, {"Smelt": 0.2, "Pike perch": 3})


def test_the_one_model_of_a_workspace_is_found_and_one_of_several_is_chosen(tmp_path):
    file, other = tmp_path / "all.RData", params(mu_b=np.full((2, 51), 5.0))
    save(file, table=frame({"a": [1.0]}), plot=function(("f", "x")), fit={"best": other})
    assert abm.scenario_from_mizer(file).death.rate == 5
    with pytest.raises(InputError, match=r"no model called fit\$bets. Did you mean fit\$best"):
        abm.scenario_from_mizer(file, name="fit$bets")
    save(file, first=params(), tries=(params(), other), sim=simulation())
    with pytest.raises(InputError, match=r"4 models: first, tries\$1, tries\$2, sim.*--object"):
        abm.scenario_from_mizer(file)
    assert abm.scenario_from_mizer(file, name="tries$2").death.rate == 5
    save(file, table=frame({"a": [1.0]}))
    with pytest.raises(InputError, match=r"no MizerParams or MizerSim, but table \(a data.frame"):
        abm.scenario_from_mizer(file)


def new(*arguments):
    with pytest.raises(SystemExit) as leaving:
        main(["new", *map(str, arguments)])
    return leaving.value.code


def without_sources(settings):
    if isinstance(settings, dict):
        return {key: without_sources(part) for key, part in settings.items() if key != "source"}
    return list(map(without_sources, settings)) if isinstance(settings, list) else settings


def test_new_writes_the_same_scenario_with_its_curves_beside_it(tmp_path, capsys):
    table = USUAL["species_params"].value | {"species": ["../Ål", "al"]}  # both are al in a name
    model = save_rds(tmp_path / "model.rds", params(species_params=frame(table)))
    change = "gear.Net.effort=2"
    assert new(tmp_path / "a/sea.toml", "--mizer", model, "--volume", 50, "--set", change) == 0
    said = capsys.readouterr().err
    assert "will differ from the author's" in said
    assert "jumpgrowth calibrate" in said
    assert "individuals need room" in said
    folder = (tmp_path / "a").rename(tmp_path / "b")
    expected = abm.scenario_from_mizer(model, 50, changes={"gear.Net.effort": 2})
    written = abm.load_scenario(folder / "sea.toml")
    assert without_sources(written.to_dict()) == without_sources(expected.to_dict())
    assert max(map(len, (folder / "sea.toml").read_text("utf-8").splitlines())) < 130
    stored = pd.read_csv(folder / "sea-data/stored-biomass.csv")["biomass_observed"]
    np.testing.assert_allclose(stored, USUAL["initial_n"] @ W**2 * (10**0.1 - 1))


def test_new_replaces_neither_an_edited_curve_nor_the_model(tmp_path, capsys):
    model, file = save_rds(tmp_path / "model.rds", params()), tmp_path / "sea.toml"
    assert new(file, "--mizer", model) == 0
    file.unlink()
    assert new(file, "--mizer", model) == 0
    file.unlink()
    (curve := tmp_path / "sea-data/plankton-initial.csv").write_text("mine")
    assert new(file, "--mizer", model) == 2
    assert "plankton-initial.csv already exists" in capsys.readouterr().err
    assert (curve.read_text(), file.exists()) == ("mine", False)
    assert new(model, "--mizer", model, "--overwrite") == 2
    assert new(file, "--mizer", model, "--overwrite") == 0
    assert abm.load_scenario(file).plankton.initial


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--volume", "2"], "--volume needs a saved model"),
        (["--skip-unsupported"], "--skip-unsupported needs a saved model"),
        (["--mizer", "model.rds", "--preset", "ocean"], "not both"),
        (["--mizer", "model.rds", "--gears", "gears.csv"], "needs a species table"),
        (["--mizer", "model.rds", "--set", "kappa=1"], "plankton.coefficient"),
        (["--mizer", "model.rds", "--set", "run.sead=1"], "run.seed"),
    ],
)
def test_options_that_do_not_fit_write_nothing(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save_rds(tmp_path / "model.rds", params())
    assert new("sea.toml", *options) == 2
    assert message in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["model.rds"]
