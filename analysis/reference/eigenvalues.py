"""The eigenvalues of a large Jacobian that have the greatest real parts."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eig, eigvals, lu_factor, lu_solve

from abm.arrays import Floats

SMALL = 500  # unknowns: up to this many, finding every eigenvalue is as quick
CONVERGED = 1e-9  # the residual of an eigenvector, relative to its eigenvalue

Values = NDArray[np.complex128]


def rightmost(matrix: Floats, wanted: int, rate: float) -> Values:
    """The `wanted` eigenvalues with the greatest real parts, and one of each complex pair.

    `rate` is of the order of those eigenvalues.
    """
    # A cell that nothing else changes, or that changes nothing else, is an eigenvalue by itself.
    linked = matrix != 0
    np.fill_diagonal(linked, False)
    alone = np.zeros(len(matrix), bool)
    while (more := ~alone & ~(linked.any(axis=0) & linked.any(axis=1))).any():
        alone |= more
        linked[more] = linked[:, more] = False
    rest = matrix[np.ix_(~alone, ~alone)]
    found = _arnoldi(rest, wanted, rate) if len(rest) > SMALL else None
    if found is None:
        found = eigvals(rest) if len(rest) else np.zeros(0, complex)
    values = np.append(found, np.diag(matrix)[alone])
    return values[_leading(values, wanted)]


def _leading(values: Values, wanted: int) -> NDArray[np.intp]:
    order = np.argsort(-values.real)
    return order[values[order].imag >= 0][:wanted]


def _arnoldi(matrix: Floats, wanted: int, shift: float) -> Values | None:
    """Arnoldi's method on the inverse of matrix − shift, or None if it would save no time.

    ARPACK would return the eigenvalues nearest to the shift, and so miss a fast, lasting wave.
    Here the space grows until its rightmost estimates, wherever they lie, have all converged.
    """
    size, most = len(matrix), len(matrix) // 4
    shifted = matrix.copy()
    shifted.flat[:: size + 1] -= shift
    factors = lu_factor(shifted.T, overwrite_a=True, check_finite=False)
    basis, small = np.zeros((most + 1, size)), np.zeros((most + 1, most))
    start = np.random.default_rng(0).standard_normal(size)
    for _ in range(3):  # this takes out the fastest decays
        start = lu_solve(factors, start, trans=1, check_finite=False)
    basis[0], check = start / np.linalg.norm(start), 50 + 5 * wanted
    for k in range(1, most + 1):
        vector = lu_solve(factors, basis[k - 1], trans=1, check_finite=False)
        for _ in range(2):
            parts = basis[:k] @ vector
            vector -= parts @ basis[:k]
            small[:k, k - 1] += parts
        length = small[k, k - 1] = np.linalg.norm(vector)
        if not length > 1e-12 * np.abs(small[:k, k - 1]).max():
            return None
        basis[k] = vector / length
        if k == check:
            inverses, vectors = eig(small[:k, :k])
            values = shift + 1 / inverses
            leading = _leading(values, wanted)
            if (length * np.abs(vectors[-1] / inverses)[leading] < CONVERGED).all():
                return values[leading]
            check += check // 4
    return None
