"""Priors as plain data, so that they can be saved, written in TOML, and used without PyMC."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from inspect import signature
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from bayesdeg.data.phrases import excerpt
from bayesdeg.errors import ModelError

# PyMC's name -> the SciPy law, from scipy.stats and PyMC's arguments in PyMC's order.
_LAWS: dict[str, Callable[..., Any]] = {
    "Beta": lambda stats, alpha, beta: stats.beta(alpha, beta),
    "Cauchy": lambda stats, alpha, beta: stats.cauchy(alpha, beta),
    "ChiSquared": lambda stats, nu: stats.chi2(nu),
    "Exponential": lambda stats, lam: stats.expon(scale=1 / lam),
    "Gamma": lambda stats, alpha, beta: stats.gamma(alpha, scale=1 / beta),
    "Gumbel": lambda stats, mu, beta: stats.gumbel_r(mu, beta),
    "HalfCauchy": lambda stats, beta: stats.halfcauchy(scale=beta),
    "HalfNormal": lambda stats, sigma: stats.halfnorm(scale=sigma),
    "HalfStudentT": lambda stats, nu, sigma: stats.t(nu, scale=sigma),  # its bounds cut it at zero
    "InverseGamma": lambda stats, alpha, beta: stats.invgamma(alpha, scale=beta),
    "Laplace": lambda stats, mu, b: stats.laplace(mu, b),
    "Logistic": lambda stats, mu, s: stats.logistic(mu, s),
    "LogNormal": lambda stats, mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "Normal": lambda stats, mu, sigma: stats.norm(mu, sigma),
    "Pareto": lambda stats, alpha, m: stats.pareto(alpha, scale=m),
    "SkewNormal": lambda stats, alpha, mu, sigma: stats.skewnorm(alpha, mu, sigma),
    "StudentT": lambda stats, nu, mu, sigma: stats.t(nu, mu, sigma),
    "Triangular": lambda stats, lower, upper, c: stats.triang((c - lower) / (upper - lower), lower, upper - lower),
    "TruncatedNormal": lambda stats, mu, sigma, lower=-np.inf, upper=np.inf: stats.truncnorm(
        (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma
    ),
    "Uniform": lambda stats, lower, upper: stats.uniform(lower, upper - lower),
    "Weibull": lambda stats, alpha, beta: stats.weibull_min(alpha, scale=beta),
}

# The default priors' log densities, up to a constant, and quantiles. scipy.stats takes a second to import.
_OWN_LAWS: dict[str, Callable[..., tuple[Callable[[Any], Any], Callable[[Any], Any]]]] = {
    "Normal": lambda mu, sigma: (lambda x: -(((x - mu) / sigma) ** 2) / 2, lambda p: mu + sigma * ndtri(p)),
    "LogNormal": lambda mu, sigma: (
        lambda x: -(((np.log(x) - mu) / sigma) ** 2) / 2 - np.log(x),
        lambda p: np.exp(mu + sigma * ndtri(p)),
    ),
    "StudentT": lambda nu, mu, sigma: (
        lambda x: -(nu + 1) / 2 * np.log1p(((x - mu) / sigma) ** 2 / nu),
        lambda p: mu + sigma * stdtrit(nu, p),
    ),
    "HalfStudentT": lambda nu, sigma: _OWN_LAWS["StudentT"](nu, 0.0, sigma),
}

# PyTensor keeps some laws' arguments in another form or order than PyMC takes them.
_FROM_PYTENSOR: dict[str, Callable[..., tuple[float, ...]]] = {
    "Exponential": lambda scale: (1 / scale,),
    "Gamma": lambda alpha, scale: (alpha, 1 / scale),
    "HalfNormal": lambda _, sigma: (sigma,),
    "SkewNormal": lambda mu, sigma, alpha: (alpha, mu, sigma),
    "Triangular": lambda lower, c, upper: (lower, upper, c),
}


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A distribution, with PyMC's name and arguments: ``Prior("Normal", mu=0.002, sigma=0.001)``.

    The keywords `lower` and `upper` truncate any distribution.

    Args:
        distribution: The name of a PyMC distribution.
        *positional: Its parameters, in PyMC's order.
        **named: Its parameters by name, and the bounds.
    """

    distribution: str
    arguments: tuple[tuple[str, float], ...]

    def __init__(self, distribution: str, *positional: float, **named: float) -> None:
        if distribution not in _LAWS:
            raise ModelError(f'There is no prior "{distribution}". Choose from {", ".join(_LAWS)}.')
        expected = signature(_LAWS[distribution])
        cuts = [(end, named.pop(end)) for end in ("lower", "upper") if end in named.keys() - expected.parameters]
        try:
            given = [*list(expected.bind(None, *positional, **named).arguments.items())[1:], *cuts]
            arguments = tuple((name, float(value)) for name, value in given)
        except (TypeError, ValueError) as error:
            names = ", ".join(list(expected.parameters)[1:])
            raise ModelError(f"A {distribution} prior takes the numbers {names}: {error}.") from None
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "arguments", arguments)

    def __repr__(self) -> str:
        return f"{self.distribution}({', '.join(f'{name}={value!r}' for name, value in self.arguments)})"

    @cached_property
    def law_arguments(self) -> dict[str, float]:
        """Without those that only truncate it."""
        return {name: x for name, x in self.arguments if name in signature(_LAWS[self.distribution]).parameters}

    @cached_property
    def law(self) -> Any:
        """The SciPy distribution; up to a constant, the prior within `bounds`."""
        from scipy import stats

        return _LAWS[self.distribution](stats, **self.law_arguments)

    def log_density(self, values: NDArray) -> NDArray:
        """Within `bounds`, and up to a constant."""
        own = _OWN_LAWS.get(self.distribution)
        return own(**self.law_arguments)[0](values) if own else self.law.logpdf(values)

    def quantile(self, share: float) -> float:
        """Of `law`."""
        own = _OWN_LAWS.get(self.distribution)
        return own(**self.law_arguments)[1](share) if own else self.law.ppf(share)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        given, (lower, upper) = dict(self.arguments), self.support
        return max(lower, given.get("lower", lower)), min(upper, given.get("upper", upper))

    @cached_property
    def support(self) -> tuple[float, float]:
        """The bounds before any truncation."""
        if self.distribution in _OWN_LAWS and all(self.law_arguments.get(name, 1) > 0 for name in ("sigma", "nu")):
            return (0.0 if self.distribution.startswith(("Half", "Log")) else -np.inf), np.inf
        lower, upper = map(float, self.law.support())
        return lower, upper


def as_prior(name: str, given: Any) -> Prior | float:
    """Read a `Prior`, a PyMC ``.dist()``, ``"Normal(0, 1)"``, a table with ``dist``, or a fixed number."""
    if isinstance(given, Real):
        if not np.isfinite(float(given)):
            raise ModelError(f'"{name}" is fixed at {given}. Give a finite number or a prior.')
        return float(given)
    try:
        prior = _read(given)
        with np.errstate(all="ignore"):
            valid = prior.bounds[0] < prior.bounds[1]
    except ZeroDivisionError:
        valid = False
    except ModelError as error:
        raise ModelError(f'The prior of "{name}" is not valid. {error}') from None
    if not valid:
        raise ModelError(
            f'The prior of "{name}" has an argument out of range: it is {prior}. Scales must be positive, and a mode '
            "must lie between the bounds."
        )
    return prior


def _read(given: Any) -> Prior:
    if isinstance(given, Prior):
        return given
    if isinstance(given, Mapping) and "dist" in given:
        return Prior(str(given["dist"]), **{key: value for key, value in given.items() if key != "dist"})
    if isinstance(given, str):
        try:
            call: Any = ast.parse(given.strip(), mode="eval").body
            name, positional = call.func.id, [ast.literal_eval(node) for node in call.args]
            named = {word.arg: ast.literal_eval(word.value) for word in call.keywords}
        except (SyntaxError, ValueError, AttributeError, TypeError, RecursionError, MemoryError):
            raise ModelError(f'Write it like "Normal(mu=0, sigma=1)", not "{excerpt(given)}".') from None
        return Prior(name, *positional, **named)
    if hasattr(given, "owner"):
        return _from_pymc(given)
    raise ModelError('Give bayesdeg.Prior("Normal", mu=0, sigma=1), a PyMC .dist(), or a number to fix it.')


def _from_pymc(variable: Any) -> Prior:
    op: Any = getattr(variable.owner, "op", None)
    if not hasattr(op, "dist_params"):
        raise ModelError("It is an expression, not a distribution. Give a plain .dist(), or use bayesdeg.from_draws.")
    kind = type(getattr(op, "base_rv_op", op))
    name = kind.__name__.removesuffix("RV").replace("WeibullBeta", "Weibull").replace("InvGamma", "InverseGamma")
    if name not in _LAWS:
        raise ModelError(
            f"A {name} prior is not offered. Choose from {', '.join(_LAWS)}, truncated or not, or write the PyMC "
            "model yourself with bayesdeg.log_likelihood."
        )
    inputs, truncated = variable.owner.inputs, kind is not type(op)
    if truncated:  # the inputs are those of the base distribution, the two bounds, and random generators
        bounds = [part for part in inputs if hasattr(part.type, "dtype")][-2:]
        arguments = [*op.base_rv_op.dist_params(SimpleNamespace(inputs=inputs[: inputs.index(bounds[0])])), *bounds]
    else:
        arguments = op.dist_params(variable.owner)
    values = [_number(name, argument) for argument in arguments]
    cuts: dict[str, float] = {}
    if name == "TruncatedNormal" or truncated:
        *values, lower, upper = values
        # An infinite bound has no literal form to save.
        cuts = {end: x for end, x in (("lower", lower), ("upper", upper)) if np.isfinite(x)}
    if name in ("Uniform", "Triangular") and cuts:
        raise ModelError(f"A truncated {name} prior is not offered. Give it those ends itself.")
    return Prior(name, *(_FROM_PYTENSOR[name](*values) if name in _FROM_PYTENSOR else values), **cuts)


def _number(law: str, argument: Any) -> float:
    from pytensor.graph.traversal import ancestors

    if any(hasattr(getattr(variable.owner, "op", None), "dist_params") for variable in ancestors([argument])):
        raise ModelError(
            f"This {law} has a random argument, and a hierarchical prior is not offered. Give numbers, or write the "
            "PyMC model yourself with bayesdeg.log_likelihood."
        )
    if (value := argument.eval(mode="FAST_COMPILE")).size != 1:
        raise ModelError(f"This {law} has an argument of {value.size} numbers. Give one.")
    return float(value.item())
