"""The two sequential steps of a Kalman filter, compiled.

They run over all units, and all draws, laid end to end: a zero coefficient starts a new unit.
"""

import numpy as np
from numpy.typing import NDArray

from bayesdeg.compiled import kernel


@kernel(nogil=True, error_model="numpy")
def recur(carry: NDArray, terms: NDArray) -> NDArray:
    """y[j] = terms[j] + carry[j] * y[j - 1]."""
    out = np.empty(terms.size)
    state = 0.0
    for j in range(terms.size):
        # The test, rather than a product with zero, keeps a NaN out of the next unit.
        state = terms[j] + carry[j] * state if carry[j] != 0 else terms[j]
        out[j] = state
    return out


@kernel(nogil=True, error_model="numpy")
def recur_back(carry: NDArray, terms: NDArray) -> NDArray:
    """y[j] = terms[j] + carry[j + 1] * y[j + 1]: the transpose of `recur`."""
    out = np.empty(terms.size)
    state = 0.0
    for j in range(terms.size - 1, -1, -1):
        out[j] = terms[j] + state
        state = carry[j] * out[j]
    return out


@kernel(nogil=True, error_model="numpy")
def pivots(coupling: NDArray, diagonal: NDArray) -> NDArray:
    """d[j] = diagonal[j] - coupling[j] / d[j - 1]: the LDL pivots of a tridiagonal matrix."""
    out = np.empty(diagonal.size)
    state = 1.0
    for j in range(diagonal.size):
        state = diagonal[j] - coupling[j] / state if coupling[j] != 0 else diagonal[j]
        out[j] = state
    return out
