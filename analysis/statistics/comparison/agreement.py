"""How closely two things are shown to agree, and how many realisations it takes to tell.

That no difference shows is no evidence of agreement. Agreement takes an equivalence test: two
one-sided t tests for each quantity (Schuirmann's procedure). Since all of them must pass, they need
no allowance for their number.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from abm.arrays import Floats

LEVEL = 0.01  # the most that the chance of a false alarm should be, and of a false agreement
FEWEST_REALISATIONS = 8  # fewer say too little about the shape of their own scatter
FEWEST_TO_FORESEE = 4  # fewer say too little about its size to foresee how many are needed
MOST_LANGEVIN = 64  # realisations, when that solver is the theory
SURENESS = 2 / 3  # that the scatter is no larger than the forecast of realisations takes it to be

# Every number of two significant digits, up to ten million.
_SIZES = np.concatenate([np.arange(1, 10), *(np.arange(10, 100) * 10**k for k in range(6))])


@dataclass(frozen=True, eq=False)
class Agreement:
    """What must agree, and how closely.

    `errors(sizes)` foresees the standard errors [size, test] of larger ensembles, as shares of the
    expected values. `noisy` says that the theory is itself an ensemble. No more than `most`
    realisations are ever compared.
    """

    what: str
    tolerance: float
    allowance: float
    realisations: int
    errors: Callable[[Floats], Floats]
    noisy: bool = False
    fewest: int = FEWEST_REALISATIONS
    most: float = np.inf

    def freedom(self, sizes: Floats | int) -> Floats:
        return np.minimum(sizes, MOST_LANGEVIN if self.noisy else np.inf) - 1.0

    def bounds(self, found: Floats, error: Floats, expected: Floats) -> Floats:
        """The most that each true value can be from the expected one, as a share of it.

        A sample that misses the rare high values has a low mean and a low spread, so the upper
        limit is taken on the log scale.
        """
        reach = stats.t.isf(LEVEL, self.freedom(self.realisations)) * error
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            upper = np.where(found > 0, found * np.exp(reach / found), np.inf)
        return np.maximum(upper / expected - 1, 1 - (found - reach) / expected)

    def needed(self, levels: Floats) -> int | None:
        """The realisations in all that give a verdict whatever the truth; None if none would.

        With so many, any mean that is too far off to pass as agreeing is far enough off to show as
        a difference, in a test at its one of the `levels`.
        """
        n = self.realisations
        if n < FEWEST_TO_FORESEE:
            return self.fewest
        sizes, freedom = self._larger()
        span = stats.t.isf(LEVEL, freedom) + _critical(levels, freedom)
        caution = np.sqrt((n - 1) / stats.chi2.isf(SURENESS, n - 1))
        widest = (caution * span * self.errors(sizes)).max(axis=1)
        enough = sizes[widest + self.allowance <= self.tolerance]
        return int(enough[0]) if enough.size else None

    def hoped(self) -> int | None:
        """The realisations in all that show agreement four times in five, if it is perfect."""
        sizes, freedom = self._larger()
        margin = self.tolerance / self.errors(sizes) - stats.t.isf(LEVEL, freedom)
        enough = sizes[2 * stats.norm.sf(margin).sum(axis=1) <= 0.2]
        return int(enough[0]) if enough.size else None

    def revealing(self, differences: Floats, levels: Floats) -> int | None:
        """The realisations in all that show a difference four times in five, if these are true."""
        sizes, freedom = self._larger()
        span = _critical(levels, freedom) + stats.norm.isf(0.2)
        shown = span * self.errors(sizes) + self.allowance <= np.abs(differences)
        enough = sizes[shown.any(axis=1)]
        return int(enough[0]) if enough.size else None

    def _larger(self) -> tuple[Floats, Floats]:
        """The sizes of ensemble to consider, and their degrees of freedom as a column."""
        sizes = _SIZES[max(self.realisations + 1, self.fewest) <= _SIZES].astype(float)
        sizes = sizes[sizes <= self.most]
        return sizes, self.freedom(sizes)[:, None]


def _critical(levels: Floats, freedom: Floats) -> Floats:
    """The t [size, test] beyond which a difference shows."""
    distinct, which = np.unique(levels, return_inverse=True)
    return stats.t.isf(distinct / 2, freedom)[:, which]
