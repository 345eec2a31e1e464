"""Many tests, one verdict.

Bins and times are correlated in ways that nobody knows, but realisations are independent. So each
realisation is reduced to averages over windows of time and bands of weight, each average gets a t
test across realisations, and Bonferroni's bound joins the tests, since it holds under any
correlation.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from abm.arrays import Floats, Real

LEVEL = 0.01  # the most that the chance of a false alarm should be


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether two things differ by more than sampling error. `differs` is None if none can say.

    `p_value` allows for all the `tests` made, and `since` ends the first window that shows it.
    """

    differs: bool | None
    text: str
    p_value: float | None = None
    since: float | None = None
    tests: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def __str__(self) -> str:
        return self.text


def spans(size: int, pieces: int) -> list[slice]:
    """A range divided as evenly as it can be."""
    cuts = np.unique(np.linspace(0, size, pieces + 1).round().astype(int)).tolist()
    return [slice(*pair) for pair in pairwise(cuts)]


def score(found: Floats, error: Floats, expected: Floats, least: Real, allowance: float) -> Floats:
    """How many errors lie between two positive values, beyond a relative allowance.

    Counts are skewed: a sample that misses the rare high values has both a low mean and a low
    spread. So a shortfall is judged on the log scale, and no error is taken below `least`.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        short = (found > 0) & (found < expected)
        stretch = np.where(short, special.exprel(np.log(expected / found)), 1.0)
        gap = np.maximum(np.abs(found - expected) - allowance * expected, 0)
        return np.where(gap > 0, gap / np.maximum(error * stretch, least), 0.0)


def decide(tests: pd.DataFrame, subject: str, reference: str, resolution: str = "") -> Verdict:
    """The verdict on a table of tests, whose p values are then made to allow for each other.

    Each `family` has an equal share of the risk, so that a few broad tests are not drowned by many
    narrow ones.
    """
    tests = tests.reset_index(drop=True)
    _, family, sizes = np.unique(tests.pop("family"), return_inverse=True, return_counts=True)
    tests["p_value"] = np.minimum(tests["p_value"] * len(sizes) * sizes[family], 1)
    p_value = float(tests["p_value"].min())
    shown = tests[tests["p_value"] < LEVEL]
    if shown.empty:
        text = f"The {subject} do not differ from {reference} by more than sampling error."
        return Verdict(False, f"{text} {resolution}".strip(), p_value, None, tests)
    since, clearest = float(shown["end"].min()), shown.loc[shown["p_value"].idxmin()]
    odds = "p < 1e-9" if p_value < 1e-9 else f"p = {p_value:.1g}"
    text = (
        f"The {subject} differ from {reference} by more than sampling error ({odds}). "
        f"The difference shows by time {since:g}. It is clearest in {_describe(clearest)}."
    )
    return Verdict(True, text, p_value, since, tests)


def percent(share: float, sign: str = "") -> str:
    """A share as a percentage with two significant digits."""
    if not np.isfinite(share):
        return "unknown"
    rounded = round(float(f"{100 * share:.2g}"), 9) + 0.0
    return f"{rounded:{sign},.10g}%"


def figures(value: float, digits: int = 4) -> str:
    """A number to so many significant digits, written out unless it is huge."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= rounded < 1e9 else f"{rounded:.{digits}g}"


def _describe(test: pd.Series) -> str:
    when = f"at time {test.start:g}"
    if test.end > test.start:
        when = f"from time {test.start:g} to {test.end:g}"
    if np.isnan(test.found):
        return f"{test.what} {when}"
    sizes = f"{figures(test.found)} ± {figures(test.error, 2)} against {figures(test.expected)}"
    if test.expected > 0.01 * test.found:
        sizes += f" ({percent(test.found / test.expected - 1, '+')})"
    return f"{test.what} {when}: {sizes}"
