"""How long the command line takes to start, once the engine has been compiled."""

import statistics
import subprocess
import sys
import tempfile
import time

BRIEF = ["--set=run.duration=0.1", "--set=run.realisations=1", "--overwrite"]


def main() -> None:
    """Print the median of five starts."""
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            "--help": ["--help"],
            "a brief run": ["run", "datta-fig2", "-o", folder, *BRIEF],
        }
        for name, arguments in commands.items():
            print(f"{name}: {statistics.median(_seconds(arguments) for _ in range(5)):.2f} s")


def _seconds(arguments: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "experiments", *arguments], capture_output=True, check=True
    )
    return time.perf_counter() - started
