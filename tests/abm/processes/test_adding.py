"""The manual's recipe for a new process, followed in a copy of the package."""

import json
import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from abm.realisation import prepare
from tests.support.scenarios import scenario_of

ROOT = Path(__file__).parents[3]
COUNT = 40_000
RUNS = {
    "exact": {},
    "leaps": {"method": "tau-leap"},
    "agents": {"method": "tau-leap", "agents": 500},
}
STUDY = f"""
import json, abm, analysis.reference
from abm.realisation import Realisation

def scenario(run):
    return abm.Scenario(
        volume=1, weights=[1, 100], initial={{"weight": 16, "count": {COUNT}}},
        disease={{"rate": 1.2}}, death={{"rate": 0.3}}, respiration={{"rate": 1e-4, "step": 1e-7}},
        run={{"duration": 1, "record_every": 1, "seed": 1, **run}},
    )

leaping = Realisation(scenario({RUNS["leaps"]}), 0).simulation
leaping.advance(0.5)
assert leaping.status["leaping"]
found = {{name: abm.run(scenario(run), workers=1) for name, run in {RUNS}.items()}}
found |= {{name: analysis.solve(scenario({{}}), name) for name in analysis.reference.SOLVERS}}
columns = ["count", "count_diseased", "biomass_diseased", "count_died"]
print(json.dumps({{name: one.totals[columns].iloc[-1].tolist() for name, one in found.items()}}))
"""


def test_a_cause_of_death_takes_one_file_and_two_lines(tmp_path):
    for run in RUNS.values():
        prepare(scenario_of(run=run))  # so that the copy finds the compiled code
    for package in ("abm", "analysis"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.tmp*"))
    page = (ROOT / "docs" / "code.md").read_text("utf-8")
    process, lines = re.findall(r"^```py\n(.*?)^```", page, re.M | re.S)
    (tmp_path / "abm/processes/disease.py").write_text(process, "utf-8")
    importing, field = filter(None, lines.splitlines())
    sections = tmp_path / "abm/scenario/sections.py"
    text = sections.read_text("utf-8").replace("    run: Run\n", f"    {field}\n    run: Run\n")
    sections.write_text(text.replace("import math\n", f"import math\n{importing}\n"), "utf-8")

    done = subprocess.run(
        [sys.executable, "-c", STUDY], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert len(found) == 7
    dead = COUNT * -math.expm1(-0.9)  # the disease's rate is 1.2 / 16^¼ = 0.6
    for name, (count, diseased, mass, died) in found.items():
        expected = [COUNT - dead, -dead * 2 / 3, -dead / 3]
        assert [count, diseased, died] == pytest.approx(expected, abs=4 * math.sqrt(COUNT / 4)), (
            name
        )
        assert mass / diseased == pytest.approx(16, rel=0.01), name
