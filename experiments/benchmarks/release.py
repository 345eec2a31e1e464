"""Times the same snippet here and in a checkout of an earlier commit, one after the other."""

import functools
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

RELEASE = os.environ.get("JUMPGROWTH_AGAINST", "4ceb155")
HERE = Path(__file__).parents[2]


def against_release(label: str, code: str, target: float | None = None) -> float:
    """Print and return our speed as a multiple of the release's. `code` must set `seconds`."""
    theirs, ours = seconds_in(checkout(), code), seconds_in(HERE, code)
    aim = "" if target is None else f" (target {target:g})"
    print(f"{label}: {ours:.3g} s against {theirs:.3g} s, {theirs / ours:.1f} times as fast{aim}")
    return theirs / ours


def seconds_in(tree: Path, code: str) -> float:
    """Run a snippet on one core with the packages of a tree, and pass on what it prints."""
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-W", "ignore", "-c", f"{code}\nprint(seconds)"]
    done = subprocess.run(command, cwd=tree, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"The benchmark failed in {tree}:\n{done.stderr}")
    *remarks, seconds = done.stdout.splitlines()
    for remark in remarks:
        print(f"  {'here' if tree == HERE else RELEASE}: {remark}")
    return float(seconds)


@functools.cache
def checkout() -> Path:
    """The release's files. They are kept, and with them what numba compiles of them."""
    folder = HERE / ".benchmarks" / RELEASE
    if not folder.exists():
        command = ["git", "archive", RELEASE, "abm", "analysis", "experiments"]
        packed = subprocess.run(command, cwd=HERE, capture_output=True)
        if packed.returncode:
            raise SystemExit(f"This benchmark needs a git clone that has the commit {RELEASE}.")
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
            archive.extractall(folder, filter="data")
    return folder
