"""mizer's tables, filled in and turned into a scenario."""

import math
import re
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from abm.errors import InputError
from abm.readers import load_scenario, new_scenario, scenario_from_species, species_parameters
from abm.readers.files import preset_text

MIZER = Path(__file__).parents[4] / "shared" / "reference" / "mizer"
needs_mizer = pytest.mark.skipif(not MIZER.is_dir(), reason="needs mizer's own tables")
EXAMPLES = resources.files("abm.scenario") / "examples"
PAIR = pd.DataFrame({"species": ["Cod", "Norway pout"], "w_inf": [8000, 64]})
THETA = {"Cod": {"Cod": 0.1, "Norway pout": 0.2}, "Norway pout": {"Cod": 0.3, "Norway pout": 0.4}}


def table(**columns):
    return pd.DataFrame([{"species": "Cod"} | columns])


def filled(**columns):
    return species_parameters(table(**columns)).loc["Cod"]


def saved(folder, text):
    (folder / "t.csv").write_text(text)
    return folder / "t.csv"


def test_defaults_are_those_worked_by_hand():
    # At maturity the fish has half its final length, which takes ln 2 / k_vb = 2 years.
    cod = filled(w_inf=8000, w_mat=1000, k_vb=math.log(2) / 2)
    h = (10 - 0.1) / (1 / 3 * 0.6 * 0.4 * 2)
    expected = {"h": h, "ks": 0.12 * h / 10**0.1, "z0": 0.03, "w_max": 12000, "w_repro_max": 8000}
    assert cod[list(expected)].to_dict() == pytest.approx(expected)
    assert cod.given == "w_inf, w_mat, k_vb"
    assert {"h", "gamma", "w_max"} <= set(cod.derived.split(", "))
    assert "alpha" not in cod.given + cod.derived


def test_h_comes_from_age_before_growth_rate_and_is_30_with_neither():
    sizes = {"w_inf": 8000, "w_mat": 1000}
    assert filled(**sizes, age_mat=1, k_vb=9).h == pytest.approx(123.75)
    assert filled(**sizes, t0=-1, k_vb=math.log(2) / 2).h == pytest.approx(123.75)
    assert filled(**sizes).h == 30
    assert filled(**sizes, h=7, age_mat=1).h == 7


@pytest.mark.parametrize(
    ("columns", "kernel", "span"),
    [
        (
            {"beta": 1e4, "sigma": 1.5},
            lambda y: math.exp(-((y - math.log(1e4)) ** 2) / 4.5),
            (0, 30),
        ),
        (
            {"pred_kernel_type": "box", "ppmr_min": 10, "ppmr_max": 1e3},
            lambda y: 1,
            np.log([10, 1e3]),
        ),
    ],
)
def test_gamma_gives_the_feeding_level_f0_in_power_law_plankton(columns, kernel, span):
    cod, w = filled(w_inf=100, f0=0.7, n=0.75, **columns), 5.0
    food = quad(lambda y: kernel(y) * 1e11 * (w * math.exp(-y)) ** (2 - 2.05), *span)[0]
    encountered = cod.gamma * w**cod.q * food
    assert encountered / (encountered + 30 * w**0.75) == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("given", "sizes"),
    [
        ({"w_inf": 100}, (25, 100, 100, 150)),
        ({"w_max": 100}, (25, 100, 100, 100)),
        ({"w_repro_max": 80, "w_max": 100}, (20, 80, 80, 100)),
        ({"w_inf": 90, "w_repro_max": 80, "w_max": 100}, (22.5, 90, 80, 100)),
        ({"l_inf": 20, "l_mat": 10}, (10, 80, 80, 120)),
        ({"l_max": 20, "l_mat": 10, "a": 0.5, "b": 2}, (50, 200, 200, 200)),
    ],
)
def test_the_three_largest_sizes_are_kept_apart(given, sizes):
    assert tuple(filled(**given)[["w_mat", "w_inf", "w_repro_max", "w_max"]]) == pytest.approx(
        sizes
    )
    (cod,) = scenario_from_species(table(**given)).species
    top = max(sizes[3], 1.25 * sizes[2])
    assert (cod.maturity_weight, cod.asymptotic_weight, cod.max_weight) == (sizes[0], sizes[2], top)


def test_every_given_value_reaches_the_scenario():
    given = {
        "gamma": ("search_rate", 1e-9),
        "q": ("search_exponent", 0.8),
        "alpha": ("efficiency", 0.5),
        "interaction_resource": ("plankton_interaction", 0.25),
        "h": ("max_intake", 20),
        "n": ("intake_exponent", 0.75),
        "ks": ("respiration_rate", 2),
        "p": ("respiration_exponent", 0.9),
        "k": ("activity", 0.1),
        "z0": ("death_rate", 0.3),
        "erepro": ("reproduction_efficiency", 0.01),
        "w_min": ("egg_weight", 0.002),
        "r_max": ("max_recruitment", 1.25e12),
        "catchability": ("catchability", 0.4),
    }
    columns = {name: value for name, (_, value) in given.items()}
    scenario = scenario_from_species(table(w_inf=99, w_mat=27, w_mat25=9, m=1.25, **columns))
    (cod,) = scenario.species
    assert {name: getattr(cod, key) for name, (key, _) in given.items()} == columns
    assert (cod.maturation_steepness, cod.maturation_exponent) == (1, 0.5)
    assert scenario.weights == (0.001, 148.5)


def test_a_gap_in_a_column_gets_the_default():
    scenario = scenario_from_species(PAIR.assign(w_min=[None, 1e-4], n=[None, 0.75]))
    values = [
        scenario.setting(one, key)
        for one in scenario.species
        for key in ("egg_weight", "search_exponent", "maturation_exponent")
    ]
    assert values == pytest.approx([0.001, 0.05 + 2 / 3, 1 / 3, 1e-4, 0.8, 0.25])


@pytest.mark.parametrize(
    ("columns", "gear"),
    [
        ({}, {"shape": "knife-edge"}),
        ({"knife_edge_size": 9}, {"shape": "knife-edge", "weight": 9}),
        (
            {"sel_func": "sigmoid_length", "l25": 8, "l50": 9},
            {"shape": "sigmoid-length", "l25": 8, "l50": 9},
        ),
        (
            {"sel_func": "sigmoid_weight", "sigmoidal_weight": 9, "sigmoidal_sigma": 3},
            {"shape": "sigmoid", "weight": 9, "steepness": 3},
        ),
    ],
)
def test_each_selectivity_keeps_its_shape(columns, gear):
    scenario = scenario_from_species(table(w_inf=100, **columns))
    selectivity = scenario.setting(scenario.species[0], "selectivity")
    assert selectivity.model_dump(exclude_none=True) == gear


def test_the_start_is_mizers_default_state():
    (start,) = scenario_from_species(table(w_max=100)).initial
    n, q = 2 / 3, 0.05 + 2 / 3

    def per_log_weight(x):
        return 1e8 * 100 ** (2 * n - q - 1.65) * math.exp(x) ** (1 - n - 0.35)

    assert start.density == pytest.approx(quad(per_log_weight, *np.log([0.001, 100]))[0])
    assert (*start.weights, start.exponent) == pytest.approx((0.001, 100, n + 0.35))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("species,w_inf,w_matt\nCod,9,1", "w_matt: is not a known column. Did you mean w_mat?"),
        ("species,L_inf (cm)\nCod,9", "Did you mean l_inf?"),
        ("species,w_inf,w_mat\nDab,9,1\nCod,9,10", "t.csv, row 3, column w_mat: Cod's w_mat"),
        ("species,w_max,l_mat\nCod,9,10", "row 2, column l_mat: Cod's w_mat, 10, is above"),
        ("species,w_inf\nCod,9\ncod,8", "row 3, column species: cod is repeated from row 2"),
        ("species,w_inf\nCod,9\nTotal,9", "row 3, column species: Total is no species"),
        ("species,w_inf\nCod,big", "row 2, column w_inf: 'big' is not a number"),
        ("species,w_inf\nCod,9\nDab,NA", "row 3, column w_inf: Dab needs a size"),
        ("species,w_mat\nCod,9", "needs a column w_inf or"),
        ("species,w_inf,R_max,r_max\nCod,9,1,2", "both give R_max"),
        ("species,w_inf,alpha\nCod,9,60", "column alpha: must be above 0 and at most 1"),
        ("species,w_inf,k_vb,f0\nCod,9,1,0.1", "column f0: Cod's fc, 0.2, is above its f0"),
        ("species,w_inf,D_ext\nCod,9,1", "column D_ext: must be 0"),
        ("species,w_inf,sel_func\nCod,9,dome", "is not supported"),
        ("species,w_inf,sel_func\nCod,9,sigmoid_length", "needs l25 and l50"),
    ],
)  # fmt: skip
def test_a_bad_species_table_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        scenario_from_species(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"constant_reproduction": 5}, "not used: constant_reproduction"),
        ({"l_inf": 30}, "The weight is used"),
        ({"l50": 30}, "has no effect unless"),
        ({"K": 0.3}, "mizer calls k_vb"),
    ],
)
def test_a_doubtful_column_is_warned_of(columns, message):
    with pytest.warns(UserWarning, match=message):
        assert filled(w_inf=100, **columns).w_inf == 100


@pytest.mark.parametrize(
    "text",
    [
        ",Cod,Norway pout\nCod,0.1,0.2\nNorway pout,0.3,0.4",
        "predator,Norway.pout,COD\nCod,0.2,0.1\nNorway pout,0.4,0.3",
        "Cod,Norway pout,\n0.3,0.4,Norway pout\n0.1,0.2,Cod",
        "Norway pout,Cod\n0.4,0.3\n0.2,0.1",
        '"","Norway pout","Cod"\n"1",0.4,0.3\n"2",0.2,0.1',
        "Cod\tNorway pout\nNorway pout\t0.3\t0.4\nCod\t0.1\t0.2",
    ],
)
def test_interactions_are_matched_by_name(tmp_path, text):
    scenario = scenario_from_species(PAIR, saved(tmp_path, text))
    assert {one.name: one.interaction for one in scenario.species} == THETA


def test_an_interaction_dataframe_may_hold_more_species_than_the_table():
    with pytest.warns(UserWarning, match="left out.*Norway pout"):
        scenario = scenario_from_species(PAIR[:1], pd.DataFrame(THETA).T.iloc[::-1, ::-1])
    assert scenario.species[0].interaction == {"Cod": 0.1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,B\n1,1\n1,1", "has no column for Cod"),
        (",Cod,Norway pout\nCod,1,1\nPout,1,1", "has no row for Norway pout. It has 'Pout'"),
        (",Cod,Norway pout\nNOP,1,1\nGAD,1,1", "has no row for Cod"),
        ("Cod,Norway pout\n1,1", "has 1 rows for 2 columns, and no row names"),
        (",Cod,Norway pout\nCod,1,1\nCod,1,1", "row 3, column 1: Cod is repeated"),
        (",Cod,Norway pout\nCod,1,-1\nNorway pout,1,1", "row 2, column Norway pout: must be"),
    ],
)
def test_a_matrix_that_does_not_settle_who_eats_whom_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        scenario_from_species(PAIR, saved(tmp_path, text))


def test_the_example_sea_is_what_the_example_tables_make(tmp_path):
    tables = {name: EXAMPLES / f"{name}.csv" for name in ("species", "interaction")}
    assert load_scenario("example-sea") == scenario_from_species(**tables)
    assert new_scenario(tmp_path / "s.toml", **tables).read_text() == preset_text("example-sea")


def test_a_new_file_keeps_awkward_names_and_says_where_values_came_from(tmp_path):
    names = ['Cod "big" \\ #1', "Rødspætte [a.b]"]
    matrix = pd.DataFrame([[1, 2], [3, 4]], names, names)
    path = new_scenario(tmp_path / "s.toml", species=PAIR.assign(species=names), interaction=matrix)
    assert load_scenario(path).species[1].interaction == {names[0]: 3, names[1]: 4}
    text = path.read_text(encoding="utf-8")
    assert re.search(r"maturity_weight = 2000 +# w_mat: derived from w_inf", text)
    assert re.search(r"efficiency = 0.6 +# alpha: default", text)


def test_a_new_file_never_overwrites_unasked(tmp_path):
    path = new_scenario(tmp_path / "s.toml")
    with pytest.raises(InputError, match="already exists"):
        new_scenario(path, "ocean")
    with pytest.raises(InputError, match="not both"):
        new_scenario(path, "ocean", PAIR, overwrite=True)
    with pytest.raises(InputError, match="needs a species table"):
        new_scenario(path, interaction=PAIR, overwrite=True)
    assert load_scenario(path) == load_scenario("datta-fig2")
    assert load_scenario(new_scenario(path, "ocean", overwrite=True)) == load_scenario("ocean")
    source = saved(tmp_path, "species,w_inf\nCod,9")
    with pytest.raises(InputError, match="is one of the tables"):
        new_scenario(source, species=source, overwrite=True)


@needs_mizer
def test_the_north_sea_is_filled_in_as_mizer_fills_it():
    ours = species_parameters(MIZER / "inputs" / "NS_species_params.csv")
    theirs = pd.read_csv(MIZER / "filled_species_params.csv", index_col=0)
    same = theirs.columns.drop(["gamma", "is_background", "z_ext", "d", "E_ext", "D_ext"])
    pd.testing.assert_frame_equal(ours[same], theirs[same], check_dtype=False, rtol=1e-10, atol=0)
    # mizer sums over its 100 sizes where we integrate. Redo its sum, to take the grid out of gamma.
    step = math.log(theirs.w_max.max() / 0.001) / 99
    y = step * np.arange(1, 99 + math.ceil(math.log(1e9) / step) + 1)
    for name, row in theirs.iterrows():

        def food(y, row=row):
            return np.exp(0.05 * y - (y - math.log(row.beta)) ** 2 / (2 * row.sigma**2))

        on_grid, continuum = food(y).sum() * math.expm1(step), quad(food, 0, 60)[0]
        assert ours.gamma[name] == pytest.approx(row.gamma * on_grid / continuum, rel=1e-6, abs=0)


@needs_mizer
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("matrix", ["NS_interaction", "rda_inter"])
@pytest.mark.parametrize(
    "species",
    [
        "NS_species_params",
        "rda_NS_species_params",
        "rda_NS_species_params_gears",
        "../filled_species_params",
    ],
)
def test_mizers_own_tables_are_read(species, matrix):
    species, matrix, effort = (
        MIZER / "inputs" / f"{n}.csv" for n in (species, matrix, "NS_f_history")
    )
    scenario = scenario_from_species(species, matrix).replace({"fishing.effort": effort})
    theta, history = pd.read_csv(matrix, index_col=0), pd.read_csv(effort, index_col=0)
    assert [one.maturity_weight for one in scenario.species] == list(pd.read_csv(species).w_mat)
    assert scenario.fishing.effort.years == tuple(history.index)
    for one in scenario.species:
        assert one.interaction == pytest.approx(theta.loc[one.name].to_dict())
        assert scenario.fishing.effort.species[one.name] == pytest.approx(list(history[one.name]))


@needs_mizer
def test_the_north_sea_starts_with_mizers_biomass():
    start = pd.read_csv(MIZER / "biomass_effort1.csv").query("year == 0").set_index("species")
    for stock in scenario_from_species(MIZER / "inputs" / "NS_species_params.csv").initial:
        span = np.log(stock.weights)
        number, mass = (
            quad(lambda x, r=k - stock.exponent: math.exp(r * x), *span)[0] for k in (1, 2)
        )
        # mizer's 1600 sizes are 1.1% apart, and its sum runs up to one step past w_max.
        assert stock.density * mass / number == pytest.approx(
            start.biomass[stock.species], rel=0.012
        )


@pytest.mark.parametrize(("beta", "sigma"), [(5, 2), (1, 1), (0.5, 1), (30, 2)])
def test_gamma_counts_only_prey_lighter_than_the_predator(beta, sigma):
    cod = filled(w_inf=100, beta=beta, sigma=sigma)
    food = quad(lambda y: math.exp(0.05 * y - (y - math.log(beta)) ** 2 / (2 * sigma**2)), 0, 40)[0]
    encountered = cod.gamma * 1e11 * food
    assert encountered / (encountered + 30) == pytest.approx(0.6)


def test_z0_takes_the_models_n_and_not_the_tables():
    assert filled(w_inf=8000, n=0.75).z0 == pytest.approx(0.6 / 20)


@pytest.mark.parametrize(("n", "q", "kappa"), [(2 / 3, 0.8, 1e10), (0.75, 0.8, 1e11)])
def test_every_species_starts_by_the_first_ones_exponents(n, q, kappa):
    # mizer reads kappa off the plankton at 1e-12 g, as if its slope were 2 + q - n.
    for start in scenario_from_species(PAIR.assign(n=[n, 0.6], q=[q, 0.9])).initial:
        level = kappa / 1000 * start.weights[1] ** (2 * n - q - 1.65)
        number = quad(lambda x: math.exp(x * (0.65 - n)), *np.log(start.weights))[0]
        assert (start.density, start.exponent) == pytest.approx((level * number, n + 0.35))


@pytest.mark.filterwarnings("error")
def test_a_headings_words_may_be_parted_by_any_mark(tmp_path):
    text = "Species,W Inf,w.mat,R-max,Legend Name\nCod,90,20,7,cod"
    cod = species_parameters(saved(tmp_path, text)).loc["Cod"]
    assert (cod.w_inf, cod.w_mat, cod.R_max) == (90, 20, 7)


@pytest.mark.parametrize("text", [",#1 stock,Dab\n#1 stock,1,2\nDab,3,4", "#1 stock,Dab\n1,2\n3,4"])
def test_a_numbered_name_reaches_the_interaction_matrix(tmp_path, text):
    sea = scenario_from_species(PAIR.assign(species=["#1 stock", "Dab"]), saved(tmp_path, text))
    assert sea.species[0].interaction == {"#1 stock": 1, "Dab": 2}
