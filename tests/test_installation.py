"""The package as a user installs it, away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import abm
import analysis

ROOT = Path(__file__).parents[1]


def call(*command, folder):
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.validation
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_shows_the_travelling_waves(source, tmp_path):
    call(sys.executable, "-m", "venv", "env", folder=tmp_path)
    pip, command = tmp_path / "env/bin/pip", tmp_path / "env/bin/jumpgrowth"
    if source == "wheel":
        call(pip, "wheel", "--no-deps", ROOT, folder=tmp_path)
    package = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    call(pip, "install", package, folder=tmp_path)

    assert "Compiling" in call(command, "run", "datta-fig2", "-o", "out", folder=tmp_path).stderr
    assert "report.html" in call(command, "compare", "out", folder=tmp_path).stderr
    again = call(command, "run", "datta-fig3", "-o", "again", folder=tmp_path)
    assert "Compiling" not in again.stderr
    waves = analysis.measure_waves(abm.Results(tmp_path / "out"), after=2).iloc[0]
    assert waves["speed"] > 0
    assert waves["share"] > 0.3
