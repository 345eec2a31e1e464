"""What mizer projects with, checked and in one form for every version of its objects."""

import math
from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abm.arrays import Floats
from abm.errors import InputError
from abm.readers.mizer.saved.finding import Found
from abm.readers.r import RValue
from abm.scenario.consistency import MOST_SPECIES

_FORMER_NAMES = {
    "R_max": "r_max",
    "interaction_resource": "interaction_p",
    "w_max": "w_inf",
    "constant_reproduction": "constant_recruitment",
}
_SLOPES = ("intake_max", "search_vol")
MOST_SIZES = 100_000
FOURIER_NOISE = 1e-12  # of a kernel's peak


class Resource(NamedTuple):
    """A resource at each of `w_full`, and its interaction with each species."""

    name: str
    dynamics: str
    capacity: Floats
    rate: Floats
    start: Floats
    interaction: Floats


class Gear(NamedTuple):
    """A gear's catchability by species, and its selectivity by species and weight."""

    name: str
    effort: float
    catchability: Floats
    selectivity: Floats


class Row:
    """A row of one of mizer's tables. A number that is absent is NaN."""

    def __init__(self, columns: dict[str, RValue], position: int) -> None:
        self._columns, self._position = columns, position

    def __getitem__(self, key: str) -> float:
        return self.get(key, math.nan)

    def get(self, key: str, default: float) -> float:
        for name in (key, _FORMER_NAMES.get(key, "")):
            column = self._columns.get(name, RValue()).numbers().ravel(order="F")
            if self._position < len(column) and not math.isnan(column[self._position]):
                return float(column[self._position])
        return default

    def word(self, key: str) -> str:
        column = self._columns.get(key, RValue()).words()
        return column[self._position] if self._position < len(column) else ""


def rows(table: RValue, key: str) -> list[Row]:
    """The rows of a data frame that has the column `key`."""
    columns = table.parts()
    return [Row(columns, position) for position in range(len(table[key]))]


class Model:
    """A `MizerParams`. That of a `MizerSim` starts from the simulation's last state and effort."""

    def __init__(self, found: Found) -> None:
        self.params, self.sim, self.name = found
        self.species = rows(self.params["species_params"], "species")
        self.names = [row.word("species") for row in self.species]
        if not self.names:
            raise InputError("species_params names no species.")
        if len(self.names) > MOST_SPECIES:
            raise InputError(f"has over {MOST_SPECIES} species, which is the limit.")
        _refuse_repeats("species_params", self.names)
        self.w, self.w_full = self._grid("w"), self._grid("w_full")
        self.step = math.log(self.w[1] / self.w[0])
        if not np.allclose(np.diff(np.log(self.w)), self.step, rtol=1e-3, atol=0):
            raise InputError("w does not rise in equal ratios, as mizer's grid does.")
        if self.step * MOST_SIZES < math.log(self.w[-1] / self.w_full[0]):
            raise InputError(f"w has steps so small that w_full would take over {MOST_SIZES:,}.")
        self._by_size = (len(self.names), len(self.w))
        self.stores_start = self.sim is not None or bool(self.params["initial_n"])
        self._gear_table = rows(self.params["gear_params"], "gear")

    def _grid(self, slot: str) -> Floats:
        w = self.array(slot, len(self.params[slot]))
        if len(w) < 2 or w[0] <= 0 or np.any(np.diff(w) <= 0):
            raise InputError(f"{slot} is not a rising grid of weights.")
        return w

    def array(self, slot: str, *shape: int) -> Floats:
        """A slot that must have this shape."""
        return _checked(slot, self.params[slot].numbers(), shape)

    def by_size(self, slot: str) -> Floats:
        """A slot by species and weight. Later versions' slots are 0 in an earlier object."""
        if slot in ("ext_encounter", "ext_diffusion") and not self.params[slot]:
            return np.zeros(self._by_size)
        if slot == "metab" and self.params["std_metab"]:
            return self.by_size("std_metab") + self.by_size("activity")
        if slot == "mu_b" and not self.params[slot]:
            return _checked("z0", np.outer(self.column("z0"), self.w**0), self._by_size)
        return self.array(slot, *self._by_size)

    def column(self, key: str, default: float = math.nan) -> Floats:
        """A column of the species table."""
        return np.array([row.get(key, default) for row in self.species])

    def exponent(self, species: int, key: str) -> float:
        """n, p or q, which were slots before they were columns."""
        return self.species[species].get(key, [*self.params[key].numbers(), math.nan][0])

    @cached_property
    def eggs(self) -> list[int]:
        """The position on the grid of each species' eggs."""
        stored = self.params["w_min_idx"].numbers()
        positions = _checked(
            "w_min_idx", stored if stored.size else self.column("w_min_idx"), (len(self.names),)
        )
        if np.any((positions < 1) | (positions >= len(self.w))):
            raise InputError("w_min_idx is outside the grid of weights.")
        return [int(position) - 1 for position in positions]

    @cached_property
    def start(self) -> Floats:
        """The density by species and weight."""
        if self.sim is not None:
            return _checked("n", self._last(self.sim["n"]), self._by_size)
        if self.stores_start:
            return self.by_size("initial_n")
        # mizer's get_initial_n, which reads its exponents and κ off the arrays.
        n, q = (np.log(a[0, 1] / a[0, 0]) / self.step for a in map(self.by_size, _SLOPES))
        kappa = self.plankton.capacity[0] * self.w_full[0] ** (2 + q - n)
        largest = self.column("w_max")[:, None]
        density = kappa / 1000 * largest ** (2 * n - q - 1.65) * self.w ** (-n - 0.35)
        return _checked("the default start", density * (self.w <= largest), self._by_size)

    def numbers(self) -> Floats:
        """The fish in each bin at the start, as mizer counts them."""
        return self.start * self.w * math.expm1(self.step)

    def _last(self, series: RValue) -> Floats:
        values = series.numbers()
        return values[-1] if values.ndim > 1 else np.zeros(0)

    @cached_property
    def kernels(self) -> tuple[Floats, Floats, list[str]]:
        """Ratios of weights, each species' kernel at them, and those whose kernel is not of that.

        The kernel of such a species is that of a fish at its maturity weight.
        """
        stored, transform = self.params["pred_kernel"], self.params["ft_pred_kernel_e"]
        if stored.numbers().ndim == 3 and (stored.attribute("comment") or len(transform) < 2):
            return self._full_kernels()
        if transform.complex_numbers().shape != (len(self.names), len(self.w_full)):
            raise InputError("has no feeding kernel, in pred_kernel or in ft_pred_kernel_e.")
        kernels = np.fft.ifft(transform.complex_numbers()).real
        kernels[abs(kernels) < FOURIER_NOISE * kernels.max(axis=1, keepdims=True)] = 0
        return self.w_full / self.w_full[0], _checked("the kernel", kernels, kernels.shape), []

    def _full_kernels(self) -> tuple[Floats, Floats, list[str]]:
        full = self.array("pred_kernel", *self._by_size, len(self.w_full))
        # The earliest objects have wider steps among the plankton, so ratios fall between points.
        y = np.log(self.w[:, None] / self.w_full)
        at = self.step * np.arange(round(y.max() / self.step) + 1)
        kernels, irregular = [], []
        for name, row, egg, own in zip(self.names, self.species, self.eggs, full, strict=True):
            grown = (self.w >= self.w[egg]) & (self.w <= row.get("w_max", math.inf))
            ratios, values = y[grown].ravel(), own[grown].ravel()
            order = np.argsort(ratios, kind="stable")
            ratios, values = ratios[order], values[order]
            alike = (np.diff(ratios) < 1e-9) & (ratios[1:] > 1e-9)
            if np.any(alike & (abs(np.diff(values)) > 1e-6 * own.max())):
                irregular.append(name)
                adult = np.argmin(abs(np.log(self.w / row.get("w_mat", self.w[-1]))))
                ratios, values = y[adult, ::-1], own[adult, ::-1]
            kernels.append(np.interp(np.minimum(at, ratios[-1]), ratios, values))
        return np.exp(at), np.array(kernels), irregular

    @cached_property
    def gears(self) -> list[Gear]:
        """Each gear at the stored effort, which is 0 where none is stored."""
        if not self.params["catchability"]:
            return []
        names = self.params["catchability"].labels(0) or self.params["selectivity"].labels(0)
        if not names:
            raise InputError("catchability does not name its gears.")
        _refuse_repeats("catchability", names)
        catchability = self.array("catchability", len(names), len(self.names))
        selectivity = self.array("selectivity", len(names), *self._by_size)
        if self.sim is None:
            stored = self.params["initial_effort"]
            efforts, labels = stored.numbers(), stored.attribute("names").words()
        else:
            efforts, labels = self._last(self.sim["effort"]), self.sim["effort"].labels(1)
        if set(names) <= set(labels):
            efforts = efforts[[labels.index(name) for name in names]]
        elif efforts.size < 2:
            efforts = np.full(len(names), efforts.sum())
        efforts = _checked("the effort", efforts, (len(names),))
        return list(map(Gear, names, efforts.tolist(), catchability, selectivity))

    def gear_rows(self, species: int) -> dict[str, Row]:
        """A species' rows in the gear table, by gear."""
        return {
            row.word("gear"): row
            for row in self._gear_table
            if row.word("species") == self.names[species]
        }

    @cached_property
    def plankton(self) -> Resource:
        """mizer's own resource."""
        size = len(self.w_full)
        capacity, rate = self.array("cc_pp", size), self.array("rr_pp", size)
        if self.sim is not None:
            start = _checked("n_pp", self._last(self.sim["n_pp"]), (size,))
        else:
            start = self.array("initial_n_pp", size) if self.params["initial_n_pp"] else capacity
        named = [
            *self.params["resource_dynamics"].words(),
            *self.params["plankton_dynamics"].words(),
        ]
        dynamics = [*named, "resource_semichemostat"][0].replace("plankton_semi", "resource_semi")
        dynamics = dynamics.replace("plankton_constant", "resource_constant")
        interaction = self.column("interaction_resource", 1.0)
        return Resource("", dynamics, capacity, rate, start, interaction)

    @cached_property
    def resources(self) -> list[Resource]:
        """Those of the extension mizerMR."""
        if self.params["other_dynamics"]["MR"].words() != ["mizerMR_dynamics"]:
            return []
        others = self.params["other_params"]
        table = others["other"]["MR"]["resource_params"] or self.params["resource_params"]
        described = rows(table, "resource")
        shape = (len(described), len(self.w_full))
        start = self.params["initial_n_other"]["MR"]
        if self.sim is not None:  # a list with a row for each time and a column for each component
            states = self.sim["n_other"]
            last = (states.labels(1).index("MR") + 1) * len(states.labels(0))
            start = list(states.parts().values())[last - 1]
        eaten = others["MR"]["interaction"].numbers()
        return list(
            map(
                Resource,
                [row.word("resource") for row in described],
                [row.word("dynamics") or "resource_semichemostat" for row in described],
                _checked("MR's capacity", others["MR"]["capacity"].numbers(), shape),
                _checked("MR's rate", others["MR"]["rate"].numbers(), shape),
                _checked("MR's initial value", start.numbers(), shape),
                _checked("MR's interaction", eaten, (len(self.names), len(described))).T,
            )
        )


def _refuse_repeats(slot: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{slot} has {count} rows named {name!r}: give each its own name.")


def _checked(name: str, values: Floats, shape: tuple[int, ...]) -> Floats:
    if len(shape) == 1:
        values = values.ravel()
    if values.shape != shape:
        found = f"is {' × '.join(map(str, values.shape))}" if values.size else "is missing"
        raise InputError(f"{name} {found}, but should be {' × '.join(map(str, shape))}.")
    bad = ~(values >= 0) | (np.isinf(values) & (name != "intake_max"))
    if bad.any():
        place = ", ".join(str(k + 1) for k in np.argwhere(bad)[0])
        raise InputError(
            f"{name}[{place}] is {values[bad][0]:g}, but must be finite and not negative."
        )
    return values
