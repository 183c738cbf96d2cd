"""Posterior draws from the PyMC model, with nutpie."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.data import Fleet
from bayesdeg.inference import stacks
from bayesdeg.inference.diagnostics import problems
from bayesdeg.inference.draws import Draws, user_draws
from bayesdeg.inference.optimise import maximise
from bayesdeg.inference.settings import Settings
from bayesdeg.models import BoundModel
from bayesdeg.models.space import Space

_PILOT_READINGS = 5000
_SMALL_TAPE = 20_000  # cells; below this, handing the GIL between chains costs more than a gradient
_TARGETS = (0.94, 0.985, 0.998)  # tried in turn while transitions diverge
_FULL_RUN = 2000  # draws; a run this long that mixes poorly is repeated at three times the length, thinned
_STATS = ("diverging", "energy", "depth", "n_steps", "step_size", "logp")


def fit_nuts(bound: BoundModel, fleet: Fleet, settings: Settings) -> Draws:
    space, rng = Space.for_posterior(bound, fleet), settings.rng()
    centre, root = _pilot(space, fleet)
    tape = density_tape(space)
    target_density = _whitened(tape, centre, root)
    cores = 1 if len(tape.memory) < _SMALL_TAPE else None
    targets, thin = iter([settings.target_accept] if settings.target_accept else _TARGETS), 1
    target = next(targets)
    while True:
        longer = replace(settings, draws=thin * settings.draws)
        trace = _sample(target_density, longer, target, int(rng.integers(2**31)), cores)
        points = centre + trace["posterior"]["point"].values[:, ::thin].reshape(settings.total_draws, -1) @ root.T
        values = user_draws(bound, space.theta(points), fleet, settings.chains, rng)
        stats = {name: trace["sample_stats"][name].values[:, ::thin] for name in _STATS}
        # A divergence counts even if its draw is thinned away.
        stats["diverging"] = trace["sample_stats"]["diverging"].values.reshape(settings.chains, -1, thin).any(axis=2)
        columns = stacks.convergence({a.parameter.name: values[a.parameter.name] for a in space.axes})
        draws = Draws(
            "nuts", values, stats, columns=columns, info={"target_accept": target, "tune": settings.tune, "thin": thin}
        )
        if stats["diverging"].any():
            if not (target := next(targets, 0.0)):
                return draws
        elif problems(draws) and thin == 1 and settings.total_draws >= _FULL_RUN:
            thin = 3
        else:
            return draws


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
    units = max(fleet.n_units * _PILOT_READINGS // max(fleet.n_readings, 1), 20)
    if units < fleet.n_units and space.totals is None:
        space = replace(space, panel=space.bound.panel(fleet.spread_sample(units)).unit_free())
    mode = maximise(space.log_posterior, space.start(), tolerance=1e-2)
    return mode.point, mode.root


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
