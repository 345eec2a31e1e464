"""How long the command line takes to start, once the engine has been compiled."""

from experiments.benchmarks.release import against_release

BRIEF = ["--set=run.duration=0.1", "--set=run.realisations=1", "--overwrite"]
# The first start compiles the engine, and Python's bytecode. The median of five more is taken.
_STARTS = """
import os, statistics, subprocess, sys, tempfile, timeit
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
with tempfile.TemporaryDirectory() as folder:
    command = [sys.executable, "-m", "experiments", *(word or folder for word in {words!r})]
    start = lambda: subprocess.run(command, capture_output=True, check=True)
    seconds = statistics.median(timeit.repeat(start, number=1, repeat=6)[1:])
"""


def main() -> None:
    """Print our speed as a multiple of the release's."""
    against_release("--help", _STARTS.format(words=["--help"]))
    brief = ["run", "datta-fig2", "-o", None, *BRIEF]
    against_release("a brief run", _STARTS.format(words=brief), target=2)
