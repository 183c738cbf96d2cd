"""The profile likelihood: the maximum with some parameters held fixed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from bayesdeg.data import Fleet
from bayesdeg.errors import ModelError
from bayesdeg.inference.draws import Draws
from bayesdeg.inference.mle import likelihood_space
from bayesdeg.inference.optimise import maximise
from bayesdeg.models import BoundModel


@dataclass(frozen=True)
class Profile:
    bound: BoundModel
    fleet: Fleet
    draws: Draws

    def deviance(self, fixed: Mapping[str, float]) -> float:
        """Twice the log-likelihood lost by fixing these parameters; inf outside their range."""
        assert self.draws.point is not None
        space = likelihood_space(self.bound, self.fleet)
        model = replace(space.bound.model, priors={**space.bound.model.priors, **fixed})
        held = replace(space, bound=replace(space.bound, model=model))
        with np.errstate(all="ignore"):
            near = held.bound.theta({name: np.array([[x]]) for name, x in (self.draws.point | dict(fixed)).items()})
        try:
            if any(p.is_free for p in held.bound.parameters):
                # A spread of exactly zero is a stationary point, which the search would never leave.
                estimate = held.bound.theta(self.draws.point)
                best = maximise(held.log_likelihood, held.start(estimate) + 1e-3, 1e-6).value
            else:
                best = float(held.log_likelihood_at(near)[0])
        except ModelError:
            return np.inf
        return max(2 * (self.draws.info["log_likelihood"] - best - held.log_jacobian), 0.0)

    def interval(self, name: str, critical: float) -> tuple[float, float]:
        """Where the deviance stays below `critical`. An end is infinite if the data never rule that side out."""
        assert self.draws.point is not None
        centre, step = self.draws.point[name], self.draws.columns["se"][name] * np.sqrt(critical)
        is_spread = next(p.is_spread for p in self.bound.parameters if p.name == name)
        upper = centre + step * reach(lambda size: self.deviance({name: centre + step * size}), critical)
        if is_spread and self.deviance({name: 0.0}) <= critical:
            return 0.0, upper
        return centre - step * reach(lambda size: self.deviance({name: centre - step * size}), critical), upper


def reach(deviance: Callable[[float], float], critical: float) -> float:
    """How far along a ray the deviance reaches `critical`; about 1 if it is quadratic."""

    def excess(size: float) -> float:
        return np.sqrt(min(deviance(size), 100 * critical) if size else 0.0) - np.sqrt(critical)

    low, high = 0.0, 1.2
    while excess(high) < 0:
        low, high = high, 3 * high
        if high > 1e4:
            return np.inf
    return brentq(excess, low, high, xtol=1e-5)
