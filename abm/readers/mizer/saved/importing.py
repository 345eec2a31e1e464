"""Opens a saved model, refuses what cannot be followed, and says what to expect of the rest."""

import contextlib
import logging
import math
import os
import shlex
import textwrap
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from abm.errors import InputError
from abm.readers.mizer.saved.finding import find_model
from abm.readers.mizer.saved.model import Model
from abm.readers.mizer.saved.thermizer import climate_of
from abm.readers.mizer.saved.unsupported import omissions, substitute
from abm.readers.mizer.saved.writing import BIOMASS_TABLE, Document
from abm.readers.mizer.tables import split_changes
from abm.scenario.scenario import Scenario, with_changes
from abm.settings.section import brief

log = logging.getLogger("jumpgrowth")

FEW_ADULTS, ENOUGH_ADULTS = 10, 1000
_PREFACE = (
    "Weights are in grams, lengths in centimetres and time in years. Each comment gives mizer's "
    "name for the value. Where a stored array differs from the species table, the array is "
    "followed. Editing a value here leaves the others as they are."
)


class SavedModel:
    """The model in an `.rds`, `.rda` or `.RData` file."""

    def __init__(
        self, file: str | os.PathLike[str], volume: float, name: str | None, skip_unsupported: bool
    ) -> None:
        if not isinstance(file, str | os.PathLike):
            raise InputError(f"{brief(file)} is not the name of an .rds, .rda or .RData file.")
        if not isinstance(volume, int | float | np.number) or not 0 < volume < math.inf:
            raise InputError(f"volume must be a positive number, not {brief(volume)}.")
        self.path, self.volume = Path(file).expanduser(), float(volume)
        found = find_model(self.path, name)
        with self._converting():
            self.model = Model(found)
            self.climate = climate_of(self.model)
            self.omissions = omissions(self.model, self.climate)
        if self.omissions and not skip_unsupported:
            parts = "".join(f"\n  {one.part}" for one in self.omissions)
            advice = substitute(self.omissions)
            raise InputError(
                f"{self.path}: these parts of the model cannot be followed:{parts}\nTo go on "
                "without them, which makes another model than the author's, add "
                f"--skip-unsupported (in Python, skip_unsupported=True). {advice}".rstrip()
            )

    @contextlib.contextmanager
    def _converting(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):  # a formula that lacks a parameter gives NaN
                yield
        except InputError as error:
            lines = str(error).splitlines()
            raise InputError("\n".join(f"{self.path}: {line}" for line in lines)) from None
        except (ArithmeticError, LookupError, ValueError) as error:
            problem = f"is not a valid MizerParams ({error}). Try mizer's validParams() on it."
            raise InputError(f"{self.path}: {problem}") from None

    def document(self, folder: str | None) -> Document:
        """The scenario's text, with its long curves in `folder`."""
        source = " of ".join(filter(None, [self.model.name, self.path.name]))
        paragraphs = [
            f"Made from the saved mizer model {source}. {_PREFACE}",
            *(f"Without {one.part}: {one.instead}." for one in self.omissions),
            *filter(None, [substitute(self.omissions)]),
            *self._start(),
            self._grid(),
        ]
        printable = ("".join(c if c.isprintable() else " " for c in text) for text in paragraphs)
        filled = (textwrap.indent(textwrap.fill(text, 98), "# ") for text in printable)
        with self._converting():
            return Document(self.model, self.climate, self.volume, "\n#\n".join(filled), folder)

    def scenario(self, changes: Mapping[str, Any] | None) -> Scenario:
        """The scenario itself, after `changes`."""
        given, changes = split_changes(changes)
        for name in given:
            raise InputError(
                f"{name} acts on what is derived from a species table, but a saved model's arrays "
                "are derived already. Set the scenario's own key, such as plankton.coefficient."
            )
        settings = tomllib.loads(self.document(None).text)
        with self._converting():
            Scenario(**settings)  # a fault here is the model's, and one below is in the changes
        return with_changes(settings, changes)

    def explain(self, scenario: Scenario, file: Path | None = None, folder: str = "") -> None:
        """Say how the scenario differs from the model that its author saw, and what to do next."""
        for one in self.omissions:
            warnings.warn(
                f"{self.path.name} is read without {one.part}: {one.instead}.", stacklevel=2
            )
        named = [f"The model is {self.model.name}."] if self.model.name else []
        advice = f"{self._grid()} {self._calibrating(scenario, file, folder)}"
        with self._converting():
            notices = [*named, *self._start(), *self._remarks(), *self._room(scenario), advice]
        for notice in notices:
            log.warning("%s", notice)  # at this level Python shows it, where no handler is set

    def _start(self) -> Iterator[str]:
        if self.model.sim is not None:
            time = "".join(self.model.sim["n"].labels(0)[-1:])
            inner = f"{self.model.name}@params".removeprefix("@")
            yield (
                f"It is a MizerSim, so the scenario starts from its last state, at time {time}, "
                f"with its last effort. For the start and effort in its params, add --object "
                f"{shlex.quote(inner)}."
            )
        elif not self.model.stores_start:
            yield "It stores no fish, so the scenario starts from mizer's default spectra."

    def _remarks(self) -> Iterator[str]:
        if (climate := self.climate).series:
            yield (
                f"therMizer's series run from {climate.years[0]:g} to {climate.years[-1]:g}, and "
                f"then keep their last values. Time 0 is {climate.first_year:g}."
            )
        if self.model.params["use_predation_diffusion"].numbers().any():
            yield "It uses predation diffusion, so the solver nearest to it is diffusion."
        if self.model.gears and not any(gear.effort for gear in self.model.gears):
            yield "It stores no effort, so nothing is fished until fishing.effort is set."
        if (self.model.column("number_observed") > 0).any():
            yield "Its number_observed is not kept: calibration is to biomasses and yields."

    def _room(self, scenario: Scenario) -> Iterator[str]:
        model = self.model
        mature = model.w >= model.column("w_mat", 0.0)[:, None]
        adults = (model.numbers() * mature).sum(axis=1)
        rarest = int(np.argmin(np.where(adults > 0, adults, np.inf)))
        if 0 < adults[rarest] * scenario.volume < FEW_ADULTS:
            enough = 10.0 ** np.ceil(np.log10(ENOUGH_ADULTS / adults[rarest]))
            yield (
                f"A volume of {scenario.volume:g} starts with "
                f"{adults[rarest] * scenario.volume:.2g} adults of {model.names[rarest]}. The "
                "deterministic solvers do not mind, but individuals need room: a volume of "
                f"{enough:g} holds at least {ENOUGH_ADULTS:,} adults of every species."
            )

    def _grid(self) -> str:
        return (
            f"The results will differ from the author's. mizer's grid of {len(self.model.w)} sizes "
            "adds numerical diffusion, which a calibration on that grid absorbs, while jumpgrowth "
            "gives the converged answer. Biomasses often differ by several percent, and can by "
            "much more. To get the author's biomasses back, calibrate."
        )

    def _calibrating(self, scenario: Scenario, file: Path | None, folder: str) -> str:
        if file is None:
            return "analysis.calibrate does that."
        command = f"\n  jumpgrowth calibrate {shlex.quote(str(file))} -o calibrated.toml"
        ways = []
        if any(one.biomass_observed for one in scenario.species):
            ways.append(f"To the observations that the model keeps:{command}")
        if self.model.stores_start:
            table = shlex.quote(str(file.parent / folder / BIOMASS_TABLE))
            ways.append(f"To the biomasses of its stored start:{command} --observed {table}")
        return "\n".join(ways) or f"With a table of biomasses:{command} --observed CSV"
