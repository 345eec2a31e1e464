"""Running experiments, and writing their figures, their data and the page."""

import functools
import importlib
import inspect
import logging
import os
import time
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

import pandas as pd

from abm.errors import InputError, suggestion
from abm.files import Content, check_writable, write_files
from analysis.report.page import Page
from experiments.reproduce.findings import Claim, Findings

PAGE = "index.html"
SECTIONS = {
    "Datta, Delius & Law": ["datta-fig2", "datta-fig3", "datta-fig4"],
    "Capitán & Delius": ["capitan-steady", "capitan-stability"],
    "Southwell": ["southwell-steady", "southwell-fixed-point", "coexistence"],
    "The mizer note": ["mizer-diffusion"],
    "Sheard": ["sheard-convergence", "sheard-return"],
    "Open questions": ["diffusion-term", "realistic-prey", "small-volumes", "noise-cycles"],
}
NAMES = [name for names in SECTIONS.values() for name in names]

log = logging.getLogger("jumpgrowth")


def reproduce(
    folder: str | os.PathLike[str], names: Sequence[str] = (), overwrite: bool = False
) -> Path:
    """Run the named experiments, or all of them, and return the page that is written in `folder`.

    Each one's figures and data go to a folder of its name as soon as it ends. `overwrite` allows
    files of the same names to be replaced; nothing else is touched.
    """
    folder, names = Path(folder).expanduser(), [names] if isinstance(names, str) else names
    for name in names:
        if name not in NAMES:
            raise InputError(f"{name} is not an experiment. {suggestion(str(name), NAMES)}")
    chosen = [name for name in NAMES if name in names or not names]
    parts: dict[str, Page] = {}
    rows: list[tuple[str, ...]] = []
    taken = [name for name in (PAGE, "claims.parquet", *chosen) if (folder / name).exists()]
    if taken and not overwrite:
        raise InputError(
            f"{folder} already holds {taken[0]}. Choose another folder, or replace it with "
            "--overwrite (overwrite=True in Python)."
        )
    check_writable(folder)
    for name in chosen:
        log.info("Running %s (%d of %d).", name, len(parts) + 1, len(chosen))
        started, found = time.perf_counter(), Findings()
        experiment(name).run(found)
        files = _files(found, folder / name)
        parts[name] = _part(name, found)
        rows += [(name, *claim) for claim in found.claims]
        claims = pd.DataFrame(rows, columns=["experiment", *Claim._fields])
        files[folder / "claims.parquet"] = claims.to_parquet()
        files[folder / PAGE] = _page(parts, claims, len(chosen)).html().encode()
        write_files(files)
        log.debug("%s took %.0f s.", name, time.perf_counter() - started)
    return folder / PAGE


def experiment(name: str) -> ModuleType:
    """An experiment's file. Its docstring is its title and its introduction on the page."""
    return importlib.import_module(f"experiments.reproduce.{name.replace('-', '_')}")


def _files(found: Findings, folder: Path) -> dict[Path, Content]:
    found.tidy()
    files: dict[Path, Content] = {}
    for name, table in found.tables.items():
        files[folder / f"{name}.parquet"] = table.to_parquet(index=False)
    for name, (figure, _) in found.figures.items():
        files[folder / f"{name}.png"] = functools.partial(figure.savefig, format="png", dpi=150)
    return files


def _part(name: str, found: Findings) -> Page:
    title, *paragraphs = (inspect.getdoc(experiment(name)) or "").split("\n\n")
    part = Page(title)
    part.heading(f"{title.rstrip('.')} ({name})", level=2)
    for paragraph in paragraphs:
        part.paragraph(paragraph)
    part.verdicts(found.claims)
    for figure, caption in found.figures.values():
        part.figure(figure, caption)
    return part


def _page(done: dict[str, Page], claims: pd.DataFrame, wanted: int) -> Page:
    page = Page("The papers, reproduced", f"jumpgrowth {version('jumpgrowth')}")
    count = claims["verdict"].value_counts()
    page.note(
        f"{count.get('confirmed', 0)} claims are confirmed and "
        f"{count.get('contradicted', 0)} contradicted.",
        [
            "Every verdict is computed from the numbers beside it, and ± is one standard error. "
            "Each experiment's figures and data are in the folder of its name."
        ],
    )
    if len(done) < wanted:
        page.note(f"Only {len(done)} of {wanted} experiments have finished.", tone="warning")
    for section, names in SECTIONS.items():
        if finished := [name for name in names if name in done]:
            page.heading(section)
        for name in finished:
            page.include(done[name])
    return page
