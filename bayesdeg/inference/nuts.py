"""Posterior draws from the PyMC model, with nutpie."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.inference import stacks
from bayesdeg.inference.draws import Draws, user_draws
from bayesdeg.inference.optimise import maximise
from bayesdeg.inference.settings import Settings
from bayesdeg.models import BoundModel
from bayesdeg.models.space import Space

_PILOT_READINGS = 5000
_SMALL_TAPE = 20_000  # cells; below this, handing the GIL between chains costs more than a gradient
_TARGETS = (0.85, 0.97, 0.997)  # tried in turn while transitions diverge
_STATS = ("diverging", "energy", "depth", "n_steps", "step_size", "logp")


def fit_nuts(bound: BoundModel, fleet: Fleet, settings: Settings) -> Draws:
    space, rng = Space(bound, bound.panel(fleet).unit_free()), settings.rng()
    centre, root = _pilot(space, fleet)
    tape = density_tape(space)
    target_density = _whitened(tape, centre, root)
    cores = 1 if len(tape.memory) < _SMALL_TAPE else None
    for target in [settings.target_accept] if settings.target_accept else _TARGETS:
        trace = _sample(target_density, settings, target, int(rng.integers(2**31)), cores)
        if not trace["sample_stats"]["diverging"].values.any():
            break
    points = centre + trace["posterior"]["point"].values.reshape(settings.total_draws, -1) @ root.T
    values = user_draws(bound, space.theta(points), fleet, settings.chains, rng)
    return Draws(
        method="nuts",
        values=values,
        sample_stats={name: trace["sample_stats"][name].values for name in _STATS},
        columns=stacks.convergence({a.parameter.name: values[a.parameter.name] for a in space.axes}),
        info={"target_accept": target, "tune": settings.tune},
    )


def density_tape(space: Space) -> Any:
    """The PyMC model's log density on the coordinates of the space."""
    stacks.arviz()
    from bayesdeg.inference.tape import lower
    from bayesdeg.models.graph import build_model

    model = build_model(space)
    return lower(model.logp(), model.value_vars, [(a.parameter.size,) * bool(a.parameter.size) for a in space.axes])


def _whitened(tape: Any, centre: NDArray, root: NDArray) -> Any:
    """nutpie's model of the point ``centre + root @ z``, which takes out the correlations near the mode."""
    size = len(centre)
    tape.function()(centre)  # Numba compiles here, where Ctrl-C is heard, not in nutpie's threads
    from nutpie.compiled_pyfunc import from_pyfunc

    def make_density() -> Any:
        evaluate = tape.function()

        def density(z: NDArray) -> tuple[float, NDArray]:
            value, gradient = evaluate(centre + root.dot(z))
            return value, gradient.dot(root)

        return density

    return from_pyfunc(
        size,
        make_density,
        lambda *_: lambda z: {"point": np.array(z)},
        [np.dtype("float64")],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )


def _pilot(space: Space, fleet: Fleet) -> tuple[NDArray, NDArray]:
    """The mode and a root of the covariance, from part of the fleet if it is large."""
    stride = fleet.n_readings // _PILOT_READINGS + 1
    if stride > 1 and fleet.n_units > 20 * stride:
        space = replace(space, panel=space.bound.panel(fleet.take(np.arange(0, fleet.n_units, stride))).unit_free())
    mode = maximise(space.log_posterior, space.start(), tolerance=1e-2)
    return mode.point, np.linalg.cholesky(mode.covariance)


def _sample(density: Any, settings: Settings, target: float, seed: int, cores: int | None) -> Any:
    import nutpie

    sampler = nutpie.sample(
        density,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        seed=seed,
        cores=cores,
        target_accept=target,
        save_warmup=False,
        progress_bar=settings.progress,
        blocking=False,  # when blocking, nutpie answers Ctrl-C with a partial trace
    )
    try:
        return sampler.wait()
    except BaseException:
        sampler.cancel()
        raise
