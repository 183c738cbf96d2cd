"""Maximum likelihood, on the same likelihood as the Bayesian fit and without its priors."""

from dataclasses import replace

import numpy as np

from bayesdeg.data import Fleet
from bayesdeg.errors import DataError, UnsupportedError
from bayesdeg.inference.draws import Draws, user_draws
from bayesdeg.inference.optimise import Maximum, maximise, rough_maximum
from bayesdeg.inference.settings import Settings
from bayesdeg.models import BoundModel, Prior
from bayesdeg.models.space import ParameterSpace

_LEAST_EXPONENT = 0.02  # at which half of a unit's wear comes in the first 1e-15 of its life


def likelihood_space(bound: BoundModel, fleet: Fleet) -> ParameterSpace:
    """The space without stated priors; fixed values stay."""
    if bound.sampled_groups:
        raise UnsupportedError('method="mle" does not take groups. Use "nuts", or a categorical covariate.')
    if bound.model.needs_priors:
        raise UnsupportedError(
            'method="mle" cannot learn a curve, which needs its smoothing prior. Use "nuts" or "smc".'
        )
    for term in bound.frame.terms:
        if term.is_assumed and isinstance(bound.model.priors[term.name], Prior):
            raise UnsupportedError(
                f'"{term.column}" has one level, and method="mle" uses no priors. Fix "{term.name}" at a number.'
            )
    plain = bound.without_priors()
    totals, panel = plain.split(fleet)
    return ParameterSpace(plain, panel, totals, folded=True)


def maximum_likelihood(space: ParameterSpace) -> Maximum:
    """If the search from the guess stalls, search again from the posterior mode, which the priors keep off ridges."""
    optimum = maximise(space.log_likelihood, space.start())
    if optimum.converged:
        return optimum
    plain = replace(space, folded=False)
    mode = plain.theta(rough_maximum(plain.log_posterior, plain.start()).point[None])
    again = maximise(space.log_likelihood, space.start({name: value.item() for name, value in mode.items()}))
    return max(optimum, again, key=lambda found: found.value + 1e-3 * found.converged)


def fit_mle(bound: BoundModel, fleet: Fleet, settings: Settings) -> Draws:
    """The estimate, its standard errors from the observed information, and asymptotic normal draws."""
    space, rng = likelihood_space(bound, fleet), settings.rng()
    optimum = maximum_likelihood(space)
    if space.rests_on_ties(optimum.point):
        raise DataError(
            f"So many readings repeat exactly that the {bound.model.title} model's likelihood has no maximum. Use "
            'method="smc", or a model that takes a repeat as rounding: gamma or ig, without noise.'
        )
    if bound.model.clock == "power" and space.theta(optimum.point[None])["exponent"].item() < _LEAST_EXPONENT:
        raise DataError(
            "These readings do not settle the exponent of time: its estimate runs to zero, where all wear comes at "
            'once. Use method="smc", or time_scale="linear".'
        )
    root = optimum.root
    size = len(root)

    scores = rng.standard_normal((settings.total_draws // 2, size))
    points = optimum.point + np.concatenate([scores, -scores]) @ root.T
    values = user_draws(bound, space.theta(points), fleet, 1, rng)
    point = user_draws(bound, space.theta(optimum.point[None]), fleet, 1, None)

    # The delta method, by one-sided differences: a folded spread has a corner at zero.
    moved = bound.user_values(space.theta(optimum.point + 1e-6 * root.T))
    free = [axis.parameter.name for axis in space.axes]
    slopes = np.array([(moved[name].ravel() - point[name].item()) / 1e-6 for name in free])
    errors = dict.fromkeys(moved, 0.0) | dict(zip(free, np.linalg.norm(slopes, axis=1).tolist(), strict=True))
    errors |= {p.name: float(values[p.name].std()) for p in bound.derived}
    at_zero = [
        axis.parameter.name
        for axis, z, variance in zip(space.axes, optimum.point, np.diag(optimum.covariance), strict=True)
        if axis.folded and z**2 < 1e-4 * variance
    ]
    return Draws(
        method="mle",
        values=values,
        point={name: 0.0 if name in at_zero else value.item() for name, value in point.items()},
        columns={"se": errors},
        info={
            "log_likelihood": optimum.value + space.log_jacobian,
            "aic": 2 * (size - optimum.value - space.log_jacobian),
            "parameters": size,
            "converged": optimum.converged,
            "free": free,
            "covariance": (slopes @ slopes.T).tolist(),
            "shortfall": optimum.shortfall,
            "iterations": optimum.iterations,
            "on_boundary": at_zero,
        },
    )
