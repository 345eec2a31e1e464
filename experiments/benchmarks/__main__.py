"""Runs the benchmarks: `python -m experiments.benchmarks [NAME]...`."""

import argparse
import importlib
import os
import platform

NAMES = (
    "exact",
    "leaping",
    "kernels",
    "individuals",
    "accuracy",
    "ensemble",
    "solver",
    "sea",
    "features",
    "functions",
    "starting",
)


def main() -> None:
    """Run the benchmarks named on the command line, or all of them."""
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark is called {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        print(f"\n== {name} ==", flush=True)
        importlib.import_module(f"experiments.benchmarks.{name}").main()


if __name__ == "__main__":
    main()
