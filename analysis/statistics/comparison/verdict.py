"""Many tests, one verdict.

Bins and times are correlated in ways that nobody knows, but realisations are independent. So each
realisation is reduced to averages over windows of time and bands of weight, each average gets a t
test across realisations, and Bonferroni's bound joins the tests, since it holds under any
correlation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from abm.arrays import Floats, Real
from analysis.statistics.comparison.agreement import FEWEST_TO_FORESEE, LEVEL, Agreement
from analysis.statistics.units import Units, moment, suffix

Outcome = Literal["agrees", "differs", "cannot tell", "no verdict"]


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether two things agree, differ, or cannot be told apart with so few realisations.

    They are shown to be `within` a share of each other, and agree if that is at most the
    `tolerance`. They differ `by` a share, if that is beyond sampling error and the `allowance` for
    the theory's own error. Otherwise it takes `more` realisations to tell.

    `differs` says only whether a difference showed, so False is not agreement. It is None if none
    could have. `p_value` allows for all the `tests` made, and `since` ends the first window that
    shows a difference.
    """

    differs: bool | None
    text: str
    p_value: float | None = None
    since: float | None = None
    tests: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    outcome: Outcome = "no verdict"
    within: float | None = None
    by: float | None = None
    more: int | None = None
    tolerance: float | None = None
    allowance: float | None = None

    @property
    def headline(self) -> str:
        """As "agrees within 2%", "differs by 12%" or "cannot tell: run 40 more"."""
        if self.outcome == "agrees" and self.within is not None:
            return f"agrees within {at_most(self.within)}"
        if self.outcome == "differs" and self.by is not None:
            return f"differs by {percent(abs(self.by)) if self.by < 100 else 'over 10,000%'}"
        return f"cannot tell: run {self.more:,} more" if self.more else self.outcome

    def __str__(self) -> str:
        return self.text


def too_few(realisations: int, fewest: int, text: str) -> Verdict:
    """The verdict on an ensemble that is too small for any test."""
    return Verdict(None, text, outcome="cannot tell", more=fewest - realisations)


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


def decide(
    tests: pd.DataFrame, subject: str, reference: str, agreement: Agreement, units: Units
) -> Verdict:
    """The verdict on a table of tests, whose p values are then made to allow for each other.

    Each `family` has an equal share of the risk, so that a few broad tests are not drowned by many
    narrow ones. The tests that have a `within` are those that must agree.
    """
    tests = tests.reset_index(drop=True)
    _, family, sizes = np.unique(tests.pop("family"), return_inverse=True, return_counts=True)
    rivals = len(sizes) * sizes[family]
    tests["p_value"] = np.minimum(tests["p_value"] * rivals, 1)
    p_value, main = float(tests["p_value"].min()), tests["within"].notna().to_numpy()
    # Nothing is known more closely than the theory is.
    within = max(float(tests["within"].max()), agreement.allowance) if main.any() else math.inf
    verdict = Verdict(
        False,
        "",
        p_value,
        tests=tests,
        within=within if math.isfinite(within) else None,
        tolerance=agreement.tolerance,
        allowance=agreement.allowance,
    )
    allowed = f"sampling error and the {percent(agreement.allowance)} allowed for the theory's grid"
    close = f"With {percent(1 - LEVEL)} confidence, {agreement.what} within {at_most(within)}."
    enough = agreement.realisations >= agreement.fewest

    if len(shown := tests[tests["p_value"] < LEVEL]):
        since, chief = float(shown["end"].min()), _chief(shown)
        odds = "p < 1e-9" if p_value < 1e-9 else f"p = {p_value:.1g}"
        text = (
            f"The {subject} differ from {reference} by more than {allowed} ({odds}). "
            f"The difference shows by {moment(since, units)}. "
            f"It is clearest in {_describe(chief, units)}."
        )
        text += f" {close}" * (enough and within <= agreement.tolerance)
        by = float(chief["difference"])
        return replace(verdict, differs=True, text=text, since=since, outcome="differs", by=by)

    text = f"The {subject} do not differ from {reference} by more than {allowed}"
    if enough and within <= agreement.tolerance:
        return replace(verdict, text=f"{text}. {close}", outcome="agrees")
    if not main.any():
        return replace(verdict, text=f"{text}, but there are too few organisms to show agreement.")
    levels = LEVEL / rivals[main]
    needed = agreement.needed(levels)
    premise, likely = _short_cut(tests[main], levels, agreement)
    text += f", but {_doubt(tests, agreement, units)}. {_advice(needed, agreement)}"
    if likely and (needed is None or 2 * likely < needed):
        text += f" If {premise}, {likely:,} will probably do."
    elif needed is None:
        text += " Raise the tolerance or the volume."
    more = (size := needed or likely) and size - agreement.realisations
    return replace(verdict, text=text, outcome="cannot tell", more=more)


def _chief(shown: pd.DataFrame) -> pd.Series:
    """The difference to quote: of those in what must agree, the one that is surely the largest."""
    main, sized = shown.dropna(subset="within"), shown.dropna(subset="found")
    if len(main):
        surely = main["difference"].abs() - 3 * main["error"] / main["expected"]
        return main.loc[surely.idxmax()]
    others = sized if len(sized) else shown
    return others.loc[others["p_value"].idxmin()]


def _doubt(tests: pd.DataFrame, agreement: Agreement, units: Units) -> str:
    worst = tests.loc[tests["within"].idxmax()]
    text = (
        f"{agreement.realisations:,} realisations are too few to show agreement within "
        f"{percent(agreement.tolerance)}"
    )
    if worst.within <= agreement.tolerance:
        return text
    size = at_most(worst.within) if worst.within < 1 else "100% or more"
    return f"{text}: {worst.what} {_when(worst, units)} could be off by {size}"


def _advice(needed: int | None, agreement: Agreement) -> str:
    if needed is None:
        why = "the Langevin solver has its own scatter" if agreement.noisy else "it varies so much"
        if math.isfinite(agreement.most):
            why = f"at most {agreement.most:,.0f} paths of the noise are solved"
        return f"No number is sure to settle it, since {why}."
    how = f"(--resume --set run.realisations={needed})"
    if agreement.realisations < FEWEST_TO_FORESEE:
        return f"It takes at least {needed} in all {how}, and they will show how many settle it."
    return f"{needed:,} in all should settle it either way {how}."


def _short_cut(main: pd.DataFrame, levels: Floats, agreement: Agreement) -> tuple[str, int | None]:
    """What the truth seems to be so far, and the realisations in all that would show it."""
    if agreement.realisations < FEWEST_TO_FORESEE:
        return "", None
    beyond = main["difference"].abs() - agreement.tolerance
    suspect = beyond > 2 * main["error"] / main["expected"]
    if suspect.any():
        seen = main["difference"].where(suspect, 0).to_numpy()
        return "the difference seen so far is real", agreement.revealing(seen, levels)
    return "the two truly agree", agreement.hoped()


def listed(names: Sequence[str], most: int = 5) -> str:
    """As "Cod, Sprat and Dab", or the first few and how many more."""
    shown = [*names[: most - 1], f"{len(names) - most + 1} more"] if len(names) > most else names
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def at_most(share: float) -> str:
    """An upper limit as a percentage, rounded up to two significant digits."""
    if not 0 < share < math.inf:
        return percent(share)
    step = 10.0 ** (math.floor(math.log10(share)) - 1)
    return percent(math.ceil(share / step - 1e-9) * step)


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


def _when(test: pd.Series, units: Units) -> str:
    if test.end > test.start:
        return f"from {moment(test.start, units, test.end)}"
    return f"at {moment(test.start, units)}"


def _describe(test: pd.Series, units: Units) -> str:
    what = f"{test.what} {_when(test, units)}"
    if np.isnan(test.found):
        return f"{what}: {percent(test.difference)} in the root mean square"
    sizes = f"{figures(test.found)} ± {figures(test.error, 2)} against {figures(test.expected)}"
    sizes += suffix("weight", units) * test.what.startswith("the total biomass")
    if test.expected > 0.01 * test.found:
        sizes += f" ({percent(test.difference, '+')})"
    return f"{what}: {sizes}"
