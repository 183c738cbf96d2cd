"""Closed-form first-passage laws."""

import numpy as np
from scipy import special

from bayesdeg.passage.chunks import apply_threaded
from bayesdeg.passage.cumulants import GammaExcess
from bayesdeg.passage.laws.clock_law import ClockLaw, distance_ahead
from bayesdeg.passage.laws.from_cdf import density_from_tails
from bayesdeg.passage.problem import Problem
from bayesdeg.passage.solvers import solver
from bayesdeg.processes import GammaProcess, InverseGaussianProcess, LinearTime, WienerProcess
from bayesdeg.processes.broadcasting import Array, Values, column
from bayesdeg.processes.gamma_quantiles import gamma_quantile, passing_clock, passing_scale

_MEAN_STEP = 0.625


def normal_pdf(z: Array) -> Array:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def _reflected(direct: Array, image: Array) -> Array:
    """exp((image**2 - direct**2) / 2) * Phi(-image) for image >= 0, whose factors alone overflow."""
    return 0.5 * np.exp(-0.5 * direct * direct) * special.erfcx(image / np.sqrt(2))


@solver("exact", WienerProcess, preference=2)
class WienerLaw(ClockLaw):
    """The inverse Gaussian law, mixed over a normal drift.

    With distance d, drift m towards the threshold, drift spread s and v = sigma**2 u + s**2 u**2,

        cdf = Phi(a) + exp((b**2 - a**2) / 2) Phi(-b),    pdf = d phi(a) / (u sqrt(v)),
        a = (m u - d) / sqrt(v),    b = (m u + d + 2 d u s**2 / sigma**2) / sqrt(v).
    """

    def __init__(self, problem: Problem[WienerProcess]) -> None:
        process, distance = problem.process, distance_ahead(problem)
        self._linear = isinstance(process.time_scale, LinearTime)
        # Levels are in units of the distance.
        self._drift = column(problem.sign * process.drift) / distance
        self._diffusion = (column(process.sigma) / distance) ** 2
        self._drift_variance = (column(process.drift_spread) / distance) ** 2
        self._certain = (self._diffusion == 0) & (self._drift_variance == 0)
        with np.errstate(all="ignore"):
            pull = np.where(self._diffusion > 0, self._drift_variance / self._diffusion, np.inf)
            self._image_drift = self._drift + 2 * pull
            self._log_image_weight = 2 * (self._drift + pull) / self._diffusion
        super().__init__(problem, process.time_scale)

    def mean(self) -> Array:
        if not self._linear:
            return super().mean()
        with np.errstate(divide="ignore"):
            life = np.where(self._failed, 0.0, 1 / np.where(self._drift > 0, self._drift, 0.0))[..., 0]
        mean = np.where(self.p_never > 0, np.inf, self.start_time + life)
        random = (self._drift_variance > 0)[..., 0] & (self.p_never == 0)
        return (np.where(random, super().mean(), mean) if random.any() else mean)[()]

    def _life_quantiles(self, p: Array) -> Array:
        lives = super()._life_quantiles(p)
        # A path without noise has a last failure time, which the root finder does not look for.
        last = self._certain & ~self._failed & (column(self.p_never) == 0) & (self._paired(p) > 0)
        if not last.any():
            return lives
        with np.errstate(all="ignore"):
            return np.where(last & np.isinf(lives), self._time_scale.duration(self._start, 1 / self._drift), lives)

    def _tail(self, clock: Array, survival: bool) -> Array:
        speed = 1 / clock
        # The floor turns 0 / 0 into 0 at an infinite clock with no drift.
        spread = np.maximum(np.sqrt(self._diffusion * speed + self._drift_variance), 1e-300)
        direct, image = (self._drift - speed) / spread, (self._image_drift + speed) / spread
        reflected = _reflected(direct, np.abs(image))
        if (image < 0).any():
            reflected = np.where(image < 0, np.exp(self._log_image_weight) - reflected, reflected)
        if self._certain.any():
            direct = np.where(self._certain, np.where(self._drift * clock >= 1, np.inf, -np.inf), direct)
        return special.ndtr(-direct) - reflected if survival else special.ndtr(direct) + reflected

    def _density(self, clock: Array) -> Array:
        spread = np.sqrt(self._diffusion / clock + self._drift_variance)
        height = normal_pdf((self._drift - 1 / clock) / spread)
        return np.where(height > 0, height / (spread * clock) / clock, 0.0)

    def _typical_clock(self) -> Array:
        drift, variance = self._drift, self._drift_variance
        # Against the drift, a path fails by noise at speed |drift| or by a drift from the far tail.
        against = np.where(self._image_drift < 0, -drift, 0.0) + variance / (np.sqrt(variance) - drift + 1e-300)
        return 1 / (np.where(drift > 0, drift + 0.3 * np.sqrt(variance), against) + 0.45 * self._diffusion)


@solver("exact", GammaProcess, preference=2)
class GammaLaw(ClockLaw):
    """A rising path has failed when its level is past the threshold, so with x = rate * distance

        cdf = Q(shape u, x)                       for a fixed rate,
        cdf = I(k / (k + x); k, shape u)          for a gamma rate of shape k = (rate / rate_spread)**2,

    where Q and I are the regularised upper incomplete gamma and incomplete beta functions.
    """

    def __init__(self, problem: Problem[GammaProcess]) -> None:
        self._excess = GammaExcess.of(problem)
        super().__init__(problem, problem.process.time_scale)

    def _tail(self, clock: Array, survival: bool) -> Array:
        shape, distance, dispersion = (
            self._excess.pace * clock,
            self._excess.distance,
            self._excess.dispersion,
        )
        result = np.full(shape.shape, 0.0 if survival else 1.0)
        if not (finite := shape < 1e150).any():
            return result
        odds = distance * dispersion
        fixed = dispersion * (1 + distance) < 1e-17
        near, far, rate_shape = odds / (1 + odds), 1 / (1 + odds), 1 / dispersion
        # betainc is the faster, but needs an argument that rounding has not pushed against 1.
        if survival:
            rounded = far < 1e-5
            cases = [
                (fixed, special.gammainc, (shape, distance)),
                (~fixed & ~rounded, special.betainc, (shape, rate_shape, near)),
                (~fixed & rounded, special.betaincc, (rate_shape, shape, far)),
            ]
        else:
            rounded = near < 1e-5
            cases = [
                (fixed, special.gammaincc, (shape, distance)),
                (~fixed & ~rounded, special.betainc, (rate_shape, shape, far)),
                (~fixed & rounded, special.betaincc, (shape, rate_shape, near)),
            ]
        for case, function, arguments in cases:
            chosen = case & finite
            if chosen.all():
                return apply_threaded(function, *arguments)
            if chosen.any():
                result[chosen] = apply_threaded(function, *(np.broadcast_to(a, shape.shape)[chosen] for a in arguments))
        return result

    def drawn_at(self, p: Values, spare: Values) -> Array:
        score, spare = (special.ndtri(np.clip(share, 1e-16, 1 - 1e-16)) for share in (p, spare))
        ages = apply_threaded(_drawn_age, self._excess.distance, self._excess.dispersion, self._paired(score), spare)
        with np.errstate(all="ignore"):
            lives = self._time_scale.duration(self._start, ages / self._excess.pace)
        return self._start + np.where(self._failed, 0.0, lives)

    def quick_mean(self) -> Array | None:
        """On linear time, by inverting the Laplace transform 1 / log(1 + s) of the process's potential density:

            shape * mean life = x + 1/2 - the integral of E exp(-X (1 + exp(y))) / (1 + exp(-y)) / (pi**2 + y**2) dy,

        where X is x at the unit's own rate. The trapezoid rule gives that to about 1e-6.
        """
        if not isinstance(self._time_scale, LinearTime):
            return None
        distance, dispersion = self._excess.distance, self._excess.dispersion
        odds, shortfall = distance * dispersion, 0.0
        with np.errstate(all="ignore"):
            for y in np.arange(-10, 40, _MEAN_STEP):
                transform = np.exp(-np.log1p(odds * (1 + np.exp(y))) / dispersion)
                shortfall = shortfall + transform * (_MEAN_STEP * special.expit(y) / (np.pi**2 + y**2))
                if not transform.max(initial=0) > 1e-17:
                    break
            life = np.where(self._failed, 0.0, (distance + 0.5 - shortfall) / self._excess.pace)
        return self.start_time + life[..., 0]

    def _density(self, clock: Array) -> Array:
        return density_from_tails(self._tail, clock, self._excess.relative_width)

    def _typical_clock(self) -> Array:
        return self._excess.typical_age() / self._excess.pace


def _drawn_age(distance: Array, dispersion: Array, score: Array, spare: Array, out: Array) -> None:
    """The rate is drawn, and then the age at failure given the rate.

    Their two normal scores are these two, turned so that the age is all but the quantile at the first.
    """
    middle, by_path = passing_scale(distance)
    by_rate = np.sqrt(dispersion) * middle / (1 + distance)
    length = np.sqrt(by_rate**2 + by_path**2)
    rate = dispersion * gamma_quantile(1 / dispersion, (by_rate * score + by_path * spare) / length)
    out[...] = passing_clock(distance * rate, (by_path * score - by_rate * spare) / length)


@solver("exact", InverseGaussianProcess, preference=2)
class InverseGaussianLaw(ClockLaw):
    """The chance that an IG(mean u, shape u**2) rise exceeds the distance d.

    cdf = Phi(a) - exp(2 shape u / mean) Phi(-b),    a, b = sqrt(shape / d) (u -+ d / mean).
    """

    def __init__(self, problem: Problem[InverseGaussianProcess]) -> None:
        distance = distance_ahead(problem)
        self._sharpness = np.sqrt(column(problem.process.shape) / distance)
        self._centre = distance / column(problem.process.mean)
        super().__init__(problem, problem.process.time_scale)

    def _scores(self, clock: Array) -> tuple[Array, Array]:
        return self._sharpness * (clock - self._centre), self._sharpness * (clock + self._centre)

    def _tail(self, clock: Array, survival: bool) -> Array:
        direct, image = self._scores(clock)
        reflected = _reflected(direct, image)
        return special.ndtr(-direct) + reflected if survival else special.ndtr(direct) - reflected

    def _density(self, clock: Array) -> Array:
        direct, image = self._scores(clock)
        reflected = self._sharpness * self._centre * _reflected(direct, image)
        return 2 * self._sharpness * (normal_pdf(direct) - reflected)

    def _typical_clock(self) -> Array:
        return np.hypot(self._centre, 0.7 / self._sharpness)
