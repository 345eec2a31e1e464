"""What a process declares. Engines and solvers loop over these declarations, and name no process.

    rate = curve(species, w) × field(species, w, t) × factor(organism)

Throughout the processes, `x` is the natural logarithm of weight.
"""

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple

from abm.arrays import Floats, Real
from abm.settings.section import Section


class Effect(IntEnum):
    """What an event does to the organism. Eating, which takes two, is in `predation.py`."""

    SPAWN = 0  # turns part of its weight into offspring
    SHRINK = 1  # takes a share of its weight
    REMOVE = 2
    LAY = 3  # makes eggs, at no cost in weight
    FEED = 4  # gives it a small meal of food from outside the model


class Field(IntEnum):
    """What the community does to one organism. `abm.biology.rates` works these out."""

    NONE = 0
    HUNGER = 1  # 1 − f, the share of encounters that end in a meal
    SWITCHING = 2  # N̂^χ
    UPKEEP_PAID = 3  # the share of upkeep that food covers, if there is [maturation]
    DEFICIT = 4  # upkeep less assimilation if that is positive, times N̂^χ
    SURPLUS = 5  # assimilation less upkeep if that is positive
    SEARCH = 6  # HUNGER, times the present factor on the search rate


class Allocation(IntEnum):
    """The part of an organism's energy that a rate draws on."""

    ALL = 0
    GROWTH = 1  # 1 − ψ
    EGGS = 2  # ψ


class Rate(NamedTuple):
    """Events of one kind, for one organism of one species in unit time."""

    effect: Effect
    cause: str  # in the ledger
    curve: Callable[[Floats], Real]  # of x, or of ln(w/w*) if it is `relative`
    field: Field = Field.NONE
    breaks: Sequence[float] = ()  # where the curve has a corner, or jumps to a new value
    history: tuple[Sequence[float], Sequence[float]] = (
        (0.0,),
        (1.0,),
    )  # times, and factors from each
    scaled: bool = True  # whether a forcing or a trait of its process multiplies it
    # The organism's own factor comes from its maturity weight w*.
    relative: bool = False
    maturity_exponent: float = 0.0
    allocation: Allocation = Allocation.ALL


class Taxon(NamedTuple):
    """The species that a process is asked about. Its weight is w = a l^b at the length l."""

    name: str
    length_coefficient: float
    length_exponent: float


class Process(Section):
    """The settings of a process. Its methods see a species' own values in place of the shared."""

    deaths: ClassVar[tuple[str, ...]] = ()  # the causes of its removals: each gets ledger columns

    def rates(self, species: Taxon) -> Iterator[Rate]:
        """Its events that befall one organism alone: the same kinds for every species."""
        yield from ()

    def parameters(self) -> dict[str, Any]:
        """What its effects need to know, as entries of `abm.biology.parameters.SPECIES`."""
        return {}
