"""The weighted convolution of gamma processes: from several sensors, or split from one signal by GMM."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesdeg.data import Fleet
from bayesdeg.errors import DataError, ModelError, UnsupportedError
from bayesdeg.inference import Draws, Settings, estimate
from bayesdeg.inference.draws import Facts, side_by_side
from bayesdeg.models import BoundModel, ConvolutionModel, GammaModel
from bayesdeg.models.drawing.scores import lattice
from bayesdeg.models.frame import Frame, Start
from bayesdeg.models.panel import Panel
from bayesdeg.processes import GammaConvolution
from bayesdeg.results.abilities import PREDICTING
from bayesdeg.results.approaches.approach import Approach, Estimate, Framed, ProcessForecaster

_KNOWN = 1e6  # the rate shape that stands for a known rate
_UNIDENTIFIED = (
    "From one signal, a component's weight cannot be told from its scale: rate_k here is the rate of the "
    "weighted component, that is its own rate over its weight. The split between components is weakly "
    "identified too, so read the lifetime rather than the parts."
)


@dataclass(frozen=True)
class ConvolutionForecaster(ProcessForecaster):
    """Arrays are draws x components, in the user's units."""

    sensors: tuple[str, ...]
    starts: list[Start]
    shape: NDArray
    rate: NDArray
    spread: NDArray
    begin: NDArray  # draws x 1

    def signal(self, fleet: Fleet) -> Fleet:
        return _weighted(fleet, self.sensors, self.bound.model)

    def start(self, draws: NDArray) -> tuple[float, NDArray]:
        return self.frame.start.time, self.begin[draws]

    def process(self, fleet: Fleet, draws: NDArray) -> GammaConvolution:
        shape, rate = self.shape[draws, None], self.rate[draws, None]
        concentration = np.minimum((rate / (self.spread[draws, None] + 1e-300 * rate)).clip(max=1e4) ** 2, _KNOWN)
        if not self.sensors and fleet.n_readings:
            rates = self._rates_from_the_sum(fleet, shape, rate, concentration)
            return GammaConvolution(1.0 + 0 * shape, shape, _KNOWN + 0 * rates, _KNOWN / rates)
        rise = span = np.zeros((fleet.n_units, shape.shape[-1]))
        if fleet.n_readings:
            rise, span = np.stack(
                [self._totals(fleet, *pair) for pair in zip(self.sensors, self.starts, strict=True)], -1
            )
        weights = self.bound.model.weights or np.ones(shape.shape[-1])
        return GammaConvolution(weights, shape, concentration + shape * span, concentration / rate + rise)

    def _totals(self, fleet: Fleet, sensor: str, start: Start) -> tuple[NDArray, NDArray]:
        one = _sensor(fleet, sensor)
        panel = _checked_panel(BoundModel(GammaModel(), replace(self.frame, start=start)), one, sensor)
        rise = (panel.position - panel.previous_position) * panel.measured * self.frame.scale.unit
        span = (panel.time - panel.previous_time) * self.frame.time_unit
        return np.bincount(panel.owner, rise, len(fleet)), np.bincount(panel.owner, span, len(fleet))

    def _rates_from_the_sum(self, fleet: Fleet, shape: NDArray, rate: NDArray, concentration: NDArray) -> NDArray:
        """One draw of each unit's rates, with its total rise taken as gamma with the right two moments."""
        panel = self.bound.as_gamma.panel(fleet, events=False)
        rise = np.bincount(panel.owner, panel.position - panel.previous_position, len(fleet)) * self.frame.scale.unit
        span = np.bincount(panel.owner, panel.time - panel.previous_time, len(fleet)) * self.frame.time_unit
        scores, prior = lattice(256)
        rates = rate / concentration * special.gammaincinv(concentration, special.ndtr(scores[: rate.shape[-1]].T))
        order = np.argsort((shape / rates).sum(axis=-1), axis=1)
        rates, prior = np.take_along_axis(rates, order[..., None], 1), prior[order]
        mean, variance = ((shape / rates**power).sum(axis=-1, keepdims=True) for power in (1, 2))
        a, x = np.maximum(span, 1e-300) * mean**2 / variance, rise * mean / variance
        log_weight = np.where(span > 0, special.xlogy(a, x) - x - special.gammaln(a), 0) + np.log(prior)[..., None]
        levels = (0.5 + 0.618034 * np.arange(len(rates))) % 1
        chosen = (np.cumsum(special.softmax(log_weight, axis=1), axis=1) < levels[:, None, None]).sum(axis=1)
        return np.take_along_axis(rates, np.minimum(chosen, 255)[..., None], 1)


def _estimate(
    fleet: Fleet, model: ConvolutionModel, threshold: float, direction: str | None, method: str, settings: Settings
) -> Estimate:
    """The sensors are independent given their parameters, so each is a gamma fit of its own."""
    sensors = fleet.labels.sensors
    if model.weights is not None and len(model.weights) != (len(sensors) or None):
        raise ModelError(
            f"There are {len(model.weights)} weights for {len(sensors) or 1} value column(s). Give one weight "
            "for each of several columns; from one column the weights cannot be identified."
        )
    fleet = _weighted(fleet, sensors, model)
    level = None if model.start is None else model.start * sum(model.weights or [1] * (len(sensors) or 1))
    bound = Framed(model, Frame.of(fleet, GammaModel(start=level), threshold, direction))
    if not sensors:
        from bayesdeg.inference.gmm import fit_components

        if method != "gmm":
            raise UnsupportedError(
                f'A convolution seen through one signal has no tractable likelihood for method="{method}". Use '
                'method="gmm", or give each sensor\'s column (value=[...], --value A --value B).'
            )
        parts = fit_components(bound.as_gamma, fleet, model.components, settings)
        named = {str(number + 1): part for number, part in enumerate(parts)}
        return Estimate(bound, fleet, _joined(named, settings, fleet, parts[0].info), (_UNIDENTIFIED,))
    known = {f"{name}_{sensor}" for sensor in sensors for name in ("shape", "rate", "rate_spread")}
    for name in model.priors.keys() - known:
        raise ModelError(f'There is a prior for "{name}", but the parameters here are {", ".join(sorted(known))}.')
    named = {}
    for number, sensor in enumerate(sensors):
        one, part = _sensor(fleet, sensor), _sensor_model(fleet, sensor, bound)
        _checked_panel(part, one, sensor)
        named[sensor] = estimate(part, one, method, replace(settings, seed=settings.seed + number))
    return Estimate(bound, fleet, _joined(named, settings, fleet, {}))


def _forecaster(bound: Framed, fleet: Fleet, draws: Draws) -> ConvolutionForecaster:
    model, values = bound.model, draws.flat()
    sensors, start = fleet.labels.sensors, bound.frame.start
    names = sensors or [str(number + 1) for number in range(model.components)]
    shape, rate, spread = (
        np.hstack([values[f"{p}_{name}"] for name in names]) for p in ("shape", "rate", "rate_spread")
    )
    starts = [_sensor_model(fleet, sensor, bound).frame.start for sensor in sensors]
    begin = np.full((len(shape), 1), start.level)
    if start.level is None:  # the mean first reading, carried back to age zero at the mean rate
        pace = (np.asarray(model.weights or 1.0) * shape / rate).sum(axis=1, keepdims=True) * bound.frame.scale.sign
        begin = np.nanmean(fleet.first(fleet.value)) - pace * np.nanmean(fleet.first(fleet.time))
    return ConvolutionForecaster(bound, len(shape), sensors, starts, shape, rate, spread, begin)


def _sensor(fleet: Fleet, name: str) -> Fleet:
    if name not in fleet.covariates:
        raise DataError(f'The fit needs the sensor column "{name}". Read the data with the fit\'s value columns.')
    return replace(fleet, value=fleet.covariates[name].to_numpy(float))


def _weighted(fleet: Fleet, sensors: tuple[str, ...], model: ConvolutionModel) -> Fleet:
    if not sensors:
        return fleet
    return replace(
        fleet, value=np.dot(model.weights or np.ones(len(sensors)), [_sensor(fleet, s).value for s in sensors])
    )


def _sensor_model(fleet: Fleet, sensor: str, whole: Framed) -> BoundModel:
    """A sensor has no threshold of its own; any that lies past its readings will do."""
    one, sign = _sensor(fleet, sensor), whole.frame.scale.sign
    priors = {name.removesuffix(f"_{sensor}"): prior for name, prior in whole.model.priors.items()}
    own = GammaModel(
        start=whole.model.start, priors={k: priors[k] for k in ("shape", "rate", "rate_spread") if k in priors}
    )
    return BoundModel.of(one, own, one.value.mean() + 2 * sign * np.ptp(one.value), whole.frame.direction)


def _checked_panel(bound: BoundModel, one: Fleet, sensor: str) -> Panel:
    try:
        return bound.panel(one, events=False)
    except DataError as error:
        cause = str(error).partition(" Use noise")[0].partition(", or use noise")[0]
        raise DataError(f'In column "{sensor}": {cause} The convolution takes no measurement noise.') from None


def _joined(parts: dict[str, Draws], settings: Settings, fleet: Fleet, facts: Facts) -> Draws:
    run: Facts = {"seed": settings.seed, "units": fleet.n_units}
    return side_by_side(parts, "{parameter}_{part}", run | facts)


CONVOLUTION = Approach(_forecaster, PREDICTING, _estimate, takes_sensors=True)
