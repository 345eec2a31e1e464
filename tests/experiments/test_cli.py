import json
import os
import signal
import subprocess
import sys
from importlib.metadata import version

import pandas as pd
import pytest
import tomli_w

from abm.readers import load_scenario, presets
from abm.store import Results
from analysis.reference.langevin import Langevin
from experiments.cli import main
from tests.support.ensembles import contents, pond, wait_until

COMMAND = [sys.executable, "-m", "experiments"]


@pytest.fixture
def jumpgrowth(tmp_path, monkeypatch, capsys):
    """Runs a command beside pond.toml, and gives its exit status, output and messages."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pond.toml").write_text(tomli_w.dumps(pond().to_dict()))

    def call(line):
        with pytest.raises(SystemExit) as leaving:
            main(line.split())
        return leaving.value.code, *capsys.readouterr()

    return call


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "experiments", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--resume" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "pandas", "pyarrow", "mesa", "matplotlib"}


def test_version_is_the_packages(jumpgrowth):
    assert jumpgrowth("--version") == (0, f"jumpgrowth {version('jumpgrowth')}\n", "")


def test_presets_are_listed_with_their_descriptions(jumpgrowth):
    lines = jumpgrowth("presets")[1].splitlines()
    listed = [tuple(line.split(maxsplit=1)) for line in lines]
    assert listed == [(name, load_scenario(name).description) for name in presets()]


def test_run_applies_changes_and_keeps_standard_output_clear(jumpgrowth):
    status, out, err = jumpgrowth("run pond.toml -o out --set run.seed=7 --set death=none")
    assert (status, out) == (0, "")
    assert "out (seed 7)" in err
    assert Results("out").scenario == pond({"run.seed": 7, "death": None})


def test_run_replaces_or_extends_a_folder_only_when_asked(jumpgrowth):
    again = "run pond.toml -o out --workers 1 --set run.realisations="
    for ending, status, realisations in [
        ("2", 0, 2),
        ("3", 2, 2),
        ("4 --resume", 0, 4),
        ("1 --overwrite", 0, 1),
    ]:
        assert jumpgrowth(again + ending)[0] == status
        assert pd.read_parquet("out/totals").realisation.nunique() == realisations


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run pond.toml -o out --set predation.efficency=1", "Did you mean predation.efficiency?"),
        ("run pond.toml -o out --set run.seed", "KEY=VALUE"),
        ("run pond.toml -o out --set sweep.volume=[1,-1]", "volume must be"),
        ("run pond.toml -o out --workers 0", "workers must be"),
        ("run pond.toml -o pond.toml", "is a file"),
        ("run pond.toml", "Missing option"),
        ("run datta-fig -o out", "Did you mean datta-fig"),
        ("run [/bold]x.toml -o out", "[/bold]x.toml is neither"),
        ("solve pond.toml -o out --solver difusion", "Did you mean diffusion?"),
        ("compare out", "does not exist"),
        ("new pond.toml", "already exists"),
        ("new sea.toml --species none.csv", "none.csv"),
    ],
)
def test_a_mistake_ends_with_its_message_and_status_2(jumpgrowth, tmp_path, line, message):
    status, out, err = jumpgrowth(line)
    assert (status, out) == (2, "")
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["pond.toml"]


def test_an_explosion_ends_with_its_message_and_status_1(jumpgrowth, tmp_path):
    changes = "--set predation=none --set recruitment.rate=40 --set run.max_organisms=1500"
    status, _, err = jumpgrowth(f"run pond.toml -o out {changes}")
    assert status == 1
    assert err.count("run.max_organisms = 1,500") == 1
    stopped = json.loads((tmp_path / "out/run.json").read_text())["stopped"]
    assert [entry["realisation"] for entry in stopped] == list(range(6))
    assert pd.read_parquet("out/totals").time.tolist() == [0, 0.25] * 6


def test_a_warning_is_a_plain_sentence(jumpgrowth, tmp_path):
    jumpgrowth("run pond.toml -o out")
    info = Results("out").info
    info["versions"]["numpy"] = "1.0"
    (tmp_path / "out/run.json").write_text(json.dumps(info))
    status, _, err = jumpgrowth("run pond.toml -o out --resume")
    assert status == 0
    assert err.startswith(f"Warning: {tmp_path / 'out'} was started with numpy 1.0")
    assert ".py" not in err


@pytest.mark.skipif(os.name == "nt", reason="signals a process group")
def test_ctrl_c_ends_a_run_with_advice_and_a_readable_folder(jumpgrowth, tmp_path):
    command = [*COMMAND, "run", "pond.toml", "-o", "out", "--set", "run.realisations=1e9"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job's is off
    ) as process:
        try:
            wait_until(lambda: process.poll() or len(list(tmp_path.glob("out/totals/*"))) > 1)
            os.killpg(process.pid, signal.SIGINT)
            err = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "--resume" in err
    assert "Traceback" not in err
    with pytest.warns(UserWarning, match="unfinished"):
        assert len(Results("out").totals)


def test_ctrl_c_keeps_the_finished_langevin_paths(jumpgrowth, monkeypatch):
    def until(last, realisation=Langevin.realisation):
        def interrupted(langevin, number, *others):
            if number == last:
                raise KeyboardInterrupt
            return realisation(langevin, number, *others)

        monkeypatch.setattr(Langevin, "realisation", interrupted)
        return jumpgrowth(
            "solve pond.toml -o out --solver langevin --set predation=none --overwrite"
        )

    status, _, err = until(3)
    assert status == 130
    assert "finished are in out" in err
    assert "out is as it was" in until(0)[2]
    assert pd.read_parquet("out/totals").realisation.tolist() == sorted([0, 1, 2] * 5)


def test_new_writes_a_preset(jumpgrowth):
    assert jumpgrowth("new pond.toml --preset datta-fig3 --overwrite")[0] == 0
    assert load_scenario("pond.toml") == load_scenario("datta-fig3")


def test_solve_writes_the_chosen_solvers_tables(jumpgrowth):
    assert jumpgrowth("solve pond.toml -o out --solver diffusion --set predation=none")[0] == 0
    results = Results("out")
    assert results.source == "diffusion"
    # Recruitment of 50 in unit time balances a death rate of 0.5 at the initial 100.
    assert results.totals["count"].tolist() == pytest.approx([100] * 5, rel=1e-3)


def test_steady_prints_and_stores_the_balance_of_recruitment_and_death(jumpgrowth):
    line = "steady pond.toml -o out --set predation=none --set recruitment.rate=2"
    status, out, _ = jumpgrowth(line)
    assert status == 0
    assert "is stable" in out
    assert pd.read_parquet("out/steady.parquet")["count"].sum() == pytest.approx(200 / 0.5)
    assert pd.read_parquet("out/eigenvalues.parquet")["real"][0] == pytest.approx(-0.5)
    assert jumpgrowth(line)[0] == 2


def test_compare_prints_its_summary_and_writes_the_report(jumpgrowth, tmp_path):
    jumpgrowth("run pond.toml -o out --set predation=none")
    status, out, err = jumpgrowth("compare out --solver diffusion")
    assert status == 0
    assert "diffusion" in out
    assert "report.html" in err
    assert "<html" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("sweep", ["", "--set sweep.volume=[1,2]"])
def test_compare_takes_another_spacing(jumpgrowth, tmp_path, sweep):
    jumpgrowth(f"run pond.toml -o out --set predation=none {sweep}")
    status, _, err = jumpgrowth("compare out --spacing 7")
    assert (status, "solver.spacing" in err) == (2, True)
    assert not (tmp_path / "out/report.html").exists()
    assert "cells are 0.2 wide" in jumpgrowth("compare out --spacing 0.2")[1]


@pytest.mark.parametrize(
    "line",
    [
        "new sea.toml --overwrite",
        "steady pond.toml -o out --set predation=none --overwrite",
        "run pond.toml -o out --workers 1 --overwrite",
        "solve pond.toml -o out --set predation=none --overwrite",
        "compare solved --solver diffusion",
        "reproduce southwell-fixed-point -o out --overwrite",
    ],
)
def test_a_full_disk_ends_with_status_1_and_changes_no_file(
    jumpgrowth, tmp_path, monkeypatch, line
):
    def draws(found):
        found.tables["data"] = pd.DataFrame({"x": range(3)})

    resource = pytest.importorskip("resource")
    monkeypatch.setattr("experiments.reproduce.southwell_fixed_point.run", draws)
    if "compare" in line:
        jumpgrowth("solve pond.toml -o solved --set predation=none")
    assert jumpgrowth(line)[0] == 0
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        status, _, err = jumpgrowth(line)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1
    assert "File too large" in err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("line", ["new ~/out", "steady pond.toml -o ~/out --set predation=none"])
def test_a_tilde_is_home_where_the_shell_leaves_it(jumpgrowth, tmp_path, monkeypatch, line):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    assert jumpgrowth(line)[0] == 0
    assert (tmp_path / "home/out").exists()
