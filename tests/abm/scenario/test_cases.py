"""The named cases of a sweep."""

import pytest

from abm import Scenario, load_scenario
from abm.errors import InputError
from abm.store.sweeps import points_table
from tests.support.made_up import scenario_of

FISHING = {"effort": 1, "selectivity": {"shape": "sigmoid", "weight": 3, "steepness": 2}}


def with_cases(*cases, **keys):
    return scenario_of(2, fishing=FISHING, sweep={"case": list(cases), **keys})


def test_each_case_changes_its_own_settings_and_keeps_the_others():
    points = load_scenario("evolving-lake").points()
    assert [labels["case"] for labels, _ in points] == ["unfished", "minimum size", "slot limit"]
    unfished, minimum, slot = (point.fishing for _, point in points)
    assert (unfished.effort, unfished.selectivity.weight) == (0, 150)
    assert slot.effort == minimum.effort
    assert slot.selectivity.values == (0, 1, 1, 0)


@pytest.mark.filterwarnings("error")
def test_cases_cross_with_other_keys_and_survive_storage():
    merged = {"name": "a", "fishing": {"selectivity": {"weight": 5}}}
    whole = {"name": "b", "fishing.selectivity": {"weight": 5}}
    scenario = Scenario(**with_cases(merged, whole, volume=[1, 2]).to_dict())
    assert points_table(scenario).to_pydict() == {
        "point": [0, 1, 2, 3],
        "case": ["a", "a", "b", "b"],
        "volume": [1, 2, 1, 2],
    }
    found = [(one.fishing.selectivity.steepness, one.volume) for _, one in scenario.points()]
    assert found == [(2, 1), (2, 2), (None, 1), (None, 2)]


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (["a", "b"], "must be tables"),
        ([{"volume": 2}], "without a name"),
        ([{"name": "a"}, {"name": "a"}], "two cases named 'a'"),
        ([{"name": "a", "fishing": {"efort": 2}}], "case 'a'.*efort"),
        ([{"name": "a", "fishing.effort": "effort.csv"}], "cannot be over files"),
        ([{"name": "a", "sweep": {"volume": [1]}}], "sweep within the case"),
        ([{"name": "a", "volume": 3}], "volume both as a key and in the case 'a'"),
    ],
)
def test_bad_cases_are_refused_by_name(cases, message):
    with pytest.raises(InputError, match=message):
        with_cases(*cases, volume=[1]).points()


def test_a_change_that_has_no_effect_in_its_own_case_gets_a_warning():
    idle = {"name": "b", "fishing": {"effort": 0, "catchability": 2}}
    with pytest.warns(UserWarning, match=r"fishing\.catchability has no effect"):
        with_cases({"name": "a"}, idle).points()
