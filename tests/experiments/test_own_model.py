"""`jumpgrowth run --model`."""

import sys

import pytest
import tomli_w

from abm import Results
from experiments.cli import main
from tests.support.ensembles import pond

RULES = """
import abm
class Cull(abm.SizeSpectrumModel):
    def __init__(self, scenario, realisation, above=100):
        super().__init__(scenario)
        self.share = 1 / (3 - realisation)
        self.organisms()[self.organisms().weight > above].remove()
"""


@pytest.fixture
def run_with(tmp_path, monkeypatch, capsys):
    """Runs the pond with a model, beside a package `fleet`. Gives the status and the messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "pond.toml").write_text(tomli_w.dumps(pond().to_dict()))
    (tmp_path / "fleet").mkdir()

    def call(rules, options):
        (tmp_path / "fleet" / "rules.py").write_text(rules)
        with pytest.raises(SystemExit) as leaving:
            main(f"run pond.toml -o out --workers 1 --model {options}".split())
        for name in ("fleet", "fleet.rules"):
            sys.modules.pop(name, None)
        return leaving.value.code, capsys.readouterr().err

    return call


@pytest.mark.parametrize("model", ["fleet/rules.py:Cull", "fleet.rules:Cull"])
def test_an_exception_shows_the_users_line_and_the_mended_model_resumes(run_with, model):
    status, said = run_with(RULES, f"{model} --set model.above=5")
    assert status == 1
    for words in ('rules.py", line 6', "1 / (3 - realisation)", "ZeroDivisionError", "--resume"):
        assert words in said
    status, said = run_with(RULES.replace("3 -", "9 -"), f"{model} --set model.above=5 --resume")
    assert (status, "3 of 6 realisations are stored" in said) == (0, True)
    totals = Results("out").totals.query("time == 0")
    assert list(totals["realisation"]) == list(range(6)) and (totals["count_removed"] < 0).all()


@pytest.mark.parametrize(
    ("rules", "model", "status", "words"),
    [
        (RULES, "fleet.rule:Cull", 2, "fleet.rule is neither installed nor in the working folder"),
        (RULES, "fleet.rules:Cul", 2, "Did you mean Cull"),
        (RULES, "fleet/rules:Cull", 2, "a module and a class"),
        ("import absent_package", "fleet.rules:Cull", 1, "    import absent_package"),
        ("class Cull(:", "fleet/rules.py:Cull", 1, "SyntaxError"),
    ],
)
def test_a_model_that_cannot_be_loaded_is_explained(run_with, rules, model, status, words):
    found, said = run_with(rules, model)
    assert (found, words in said) == (status, True), said
