"""The commands that write CSV give the tables of the Python functions."""

import io
import shlex
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

import abm
import analysis
from experiments.cli import main
from tests.support.seas import sea

FISHED = {"volume": 100, "fishing": {"effort": 0}, "run.duration": 0.2, "run.record_every": 0.1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    swept = {"run.realisations": 3, "sweep": {"fishing.effort": [0, 2, 4]}}
    return abm.run(
        sea(FISHED).replace(swept), tmp_path_factory.mktemp("tables") / "sea", workers=1
    ).folder


@pytest.fixture
def jumpgrowth(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line):
        with pytest.raises(SystemExit) as leaving:
            main([str(folder) if word == "DIR" else word for word in shlex.split(line)])
        return leaving.value.code, *capsys.readouterr()

    return call


@pytest.mark.parametrize(
    ("line", "arguments"),
    [
        (
            "indicators DIR --community --weights 0.1 9 --large-weight 2",
            {"community": True, "weights": (0.1, 9), "large_weight": 2},
        ),
        ("diet DIR --time 0.1 --all-sizes", {"time": 0.1, "by_size": False}),
        ("mortality DIR --from 0.1 --detail", {"time": (0.1, None), "detail": True}),
        (
            "risk DIR --limit Sprat=0.9 --reference start --against 1 --value count",
            {"limit": {"Sprat": 0.9}, "reference": "start", "against": 1, "value": "count"},
        ),
        ("extinction DIR --community", {"community": True}),
        ("recovery DIR --limit 1e3 --over-time", {"limit": 1e3, "over_time": True}),
        (
            "contrast DIR --value yield_rate --against 2 --species Sprat --to 0.1",
            {"value": "yield_rate", "against": 2, "species": "Sprat", "period": (None, 0.1)},
        ),
    ],
)
def test_a_command_writes_its_functions_table(jumpgrowth, folder, line, arguments):
    status, out, _ = jumpgrowth(line)
    assert status == 0
    expected = getattr(analysis, line.split()[0])(folder, **arguments)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected, check_dtype=False)


def test_a_yield_curve_from_a_scenario_or_a_folder(jumpgrowth):
    arriving = {"recruitment": {"rate": 1, "weight": 2}, "death": {"rate": 1}}
    fishing = {"effort": 1, "selectivity": {"weight": 1}}
    pond = {"volume": 1, "weights": [1, 9], "run": {"duration": 5}, "fishing": fishing, **arriving}
    Path("pond.toml").write_text(tomli_w.dumps(pond))
    status, out, err = jumpgrowth("yield-curve pond.toml --efforts 1,3 --set volume=10 -o a.csv")
    assert status == 0
    assert pd.read_csv("a.csv").yield_rate.tolist() == pytest.approx([20 / 2, 20 * 3 / 4])
    assert "the maximum is 15 in unit time, at 3" in out
    assert "Warning: The yield is greatest at 3, the edge" in err
    status, out, err = jumpgrowth("yield-curve DIR --species Sprat --limit 1e9")
    assert pd.read_csv(io.StringIO(out)).probability.tolist() == [1, 1, 1]
    assert "The yield of Sprat, against fishing.effort" in err


def test_a_file_is_replaced_only_when_asked(jumpgrowth):
    Path("a.csv").write_text("mine")
    assert jumpgrowth("indicators DIR -o a.csv")[0] == 2
    assert Path("a.csv").read_text() == "mine"
    assert jumpgrowth("indicators DIR -o a.csv --overwrite")[0] == 0
    assert len(pd.read_csv("a.csv")) == 3 * 3 * 3 * 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("indicators nowhere", "does not exist"),
        ("indicators DIR -o .", "is a folder"),
        ("diet DIR --time 0.1 --to 1", "not both"),
        ("risk DIR --limit 20%", "takes numbers"),
        ("risk DIR --limit 1 --limit Cod=2", "once for each species"),
        ("contrast DIR --against 7", "from 0 to 2"),
        ("yield-curve DIR --efforts 1,2", "efforts is for a scenario"),
        ("yield-curve DIR --set volume=2", "is a folder of results"),
    ],
)
def test_mistakes_are_named(jumpgrowth, line, message):
    status, _, err = jumpgrowth(line)
    assert status == 2
    assert message in err
