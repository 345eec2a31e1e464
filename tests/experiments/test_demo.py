import re

import pytest
from matplotlib.image import imread

import abm
from experiments.demo import demo


def test_the_demo_prints_what_its_runs_hold_and_replaces_nothing_unasked(tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.demo.PONDS", {"volume": 10, "run.realisations": 10})
    small = {"volume": 1000, "run.realisations": 2, "run.duration": 8, "run.record_every": 1}
    text = demo(tmp_path, scenario=abm.load_scenario("fished-lake", small))
    lost = (abm.Results(tmp_path / "ponds").totals.query("time == 8")["count"] == 0).sum()
    assert lost > 0
    assert f"the fish of {lost} have died out by year 8" in text
    assert "cannot tell: run 6 more" in text  # the verdict is reached, not written in
    assert imread(tmp_path / "demo.png").std() > 0
    with pytest.raises(abm.InputError, match="--overwrite"):
        demo(tmp_path)


@pytest.mark.validation
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_lakes_agree_with_the_equation_and_some_ponds_die_out(tmp_path, seed):
    text = demo(tmp_path, scenario=abm.load_scenario("fished-lake", {"run.seed": seed}))
    assert "agrees within" in text
    assert 5 < int(re.search(r"the fish of (\d+)", text)[1]) < 50
