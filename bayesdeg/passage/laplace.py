"""First passage of a rising process by numerical inversion of its Laplace transform (Qin 2017, chapter 2)."""

import numpy as np

from bayesdeg.passage.chunks import map_chunks
from bayesdeg.passage.cumulants import Excess, GammaExcess, InverseGaussianExcess
from bayesdeg.passage.laws.clock_law import ClockLaw
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.solvers import solver
from bayesdeg.processes import GammaProcess, InverseGaussianProcess, Process
from bayesdeg.processes.broadcasting import Array, Values

_LEAN = np.pi / 8
_NODES_AT_ONCE = 8
_FARTHEST = 300.0


class LaplaceLaw(ClockLaw):
    """P(Z > 0) = integral of exp(K(s)) / (2 pi i s) ds, on a path that crosses the real axis at c > 0.

    For c < 0 the same integral is -P(Z < 0). A fixed contour loses all digits on a peaked law, because the
    integrand is then huge and oscillates. Here c is the integrand's own saddlepoint, on the side of the
    smaller tail, where it is a bell with no cancellation. The path is a hyperbola leaning the way of
    steepest descent, on which the trapezoid rule converges geometrically.
    """

    def __init__(self, problem: Problem[Process], excess: Excess) -> None:
        self._excess = excess
        self._step = contour_step(problem.tol)
        super().__init__(problem, problem.process.time_scale)
        ages = probe_ages(excess, self.shape)
        difference = invert(excess, ages, self._step)[0] - invert(excess, ages, 0.6 * self._step)[0]
        # The error oscillates with the age, so the probes alone could all miss it.
        expected = 10 * np.exp(-2 * np.pi * _LEAN / self._step) + 1e-15 * (100 + np.sqrt(excess.distance))
        self.error = np.where(self._failed, 0.0, 2 * np.abs(difference) + expected).max(axis=-1)

    def _tail(self, clock: Array, survival: bool) -> Array:
        return invert(self._excess, self._excess.pace * clock, self._step)[1 if survival else 0]

    def _density(self, clock: Array) -> Array:
        return self._excess.pace * invert(self._excess, self._excess.pace * clock, self._step)[2]

    def _typical_clock(self) -> Array:
        return self._excess.typical_age() / self._excess.pace


def contour_step(tol: float) -> float:
    """The step for an error well below `tol`. The integrand is analytic within _LEAN of the path."""
    return 2 * np.pi * _LEAN / -np.log(np.clip(1e-3 * tol, 1e-16, 1e-6))


def probe_ages(excess: Excess, shape: tuple[int, ...]) -> Array:
    """Ages across the bulk of each law, at which to estimate an error."""
    offsets = np.minimum(excess.relative_width, 1.0) * np.array([-4.0, -1.5, -0.5, 0.3, 1.2])
    return np.broadcast_to(excess.typical_age() * np.exp(offsets), (*shape, 5))


def invert(excess: Excess, ages: Array, step: float) -> Array:
    """The cdf, the survival function and the density by age, stacked on a new first axis."""
    flat = excess.map_parameters(lambda value: np.broadcast_to(value, ages.shape).reshape(-1, 1))
    # Every law has ended long before the upper bound, and the products below cannot overflow.
    flat_ages = np.clip(ages.reshape(-1, 1), 1e-200, 1e30 * (1 + flat.distance))

    def work(part: slice) -> Array:
        # NumPy's error state belongs to a thread.
        with np.errstate(all="ignore"):
            return _integrate(_select(flat, part), flat_ages[part], step)

    return np.concatenate(map_chunks(work, ages.size, 4096), axis=1).reshape(3, *ages.shape)


def _select(excess: Excess, rows: Values) -> Excess:
    return excess.map_parameters(lambda value: value[rows])


def _crossing(excess: Excess, age: Array) -> Array:
    """The root of K'(s) - 1 / s, on the side of 0 that gives the smaller tail, by bisection."""
    side = np.where(age < excess.typical_age(), 1.0, -1.0)
    inverse_limit = np.where(side > 0, 1.0, 1 / excess.lower_limit) * (1 + 1e-9)
    position, stride = np.zeros_like(age), 64.0
    for _ in range(26):
        s = side / (inverse_limit + np.exp(-position))
        position -= np.copysign(stride, side * (excess.slope(s, age) - 1 / s))
        stride /= 2
    return s


def _integrate(excess: Excess, age: Array, step: float) -> Array:
    crossing = _crossing(excess, age)
    upper = crossing[:, 0] > 0
    clearance = np.minimum(1 - crossing, excess.lower_limit + crossing)
    width = np.minimum(1 / np.sqrt(excess.curvature(crossing, age) + crossing**-2), clearance)
    angle = _LEAN * excess.lean(age)
    across, up = width * np.sin(angle), width * np.cos(angle)

    sums = np.zeros((2, len(age)))
    rows = np.arange(len(age))
    v = step * (np.arange(_NODES_AT_ONCE) + 0.5)
    while rows.size and v[-1] < _FARTHEST:
        s = crossing[rows] + across[rows] * (np.cosh(v) - 1) + 1j * up[rows] * np.sinh(v)
        tangent = across[rows] * np.sinh(v) + 1j * up[rows] * np.cosh(v)
        cumulant, by_age = _select(excess, rows).cumulant(s, age[rows])
        terms = np.exp(cumulant) * (tangent / s)
        sums[0, rows] += terms.imag.sum(axis=1)
        sums[1, rows] += (terms * by_age).imag.sum(axis=1)
        rows = rows[np.abs(terms[:, -1]) > 1e-15 * np.abs(sums[0, rows])]
        v = v + step * _NODES_AT_ONCE
    tail, density = sums * (step / np.pi)
    return np.stack([np.where(upper, tail, 1 + tail), np.where(upper, 1 - tail, -tail), density])


@solver("laplace", GammaProcess, preference=1)
def solve_gamma(problem: Problem[GammaProcess]) -> LaplaceLaw:
    return LaplaceLaw(problem, GammaExcess.of(problem))


@solver("laplace", InverseGaussianProcess, preference=1)
def solve_inverse_gaussian(problem: Problem[InverseGaussianProcess]) -> LaplaceLaw:
    return LaplaceLaw(problem, InverseGaussianExcess.of(problem))
