"""A saved fit as a `Fit` again."""

import os
from typing import cast

import pandas as pd

from bayesdeg.errors import BayesdegError, FitFileError
from bayesdeg.models import BoundModel, Model
from bayesdeg.prognosis.blending.correction import Correction
from bayesdeg.progress import shows
from bayesdeg.results.approaches import approach_of
from bayesdeg.results.approaches.approach import Framed
from bayesdeg.results.composites.averaged import AveragedFit
from bayesdeg.results.composites.joint import JointFit
from bayesdeg.results.fit import Fit
from bayesdeg.results.saved.storage import Contents, Member, read


@shows("Loading the fit")
def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote.

    A fit of your own model opens once its class has been defined or imported. Loading never runs code.

    Args:
        path: The NetCDF file.

    Returns:
        The fit, with its fleet and draws.

    Examples:
        >>> fit = bd.fit(bd.load_alloy_a(), "wiener", 1.6, transform="box-cox", method="smc", seed=1)
        >>> fit.save("fit.nc")
        >>> bd.load("fit.nc").fleet.n_units
        21
    """
    try:
        return _whole(read(path), path)
    except BayesdegError:
        raise
    except MemoryError:
        raise FitFileError(f"There is not enough memory to open {path}. Free some, or use a larger machine.") from None
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        # The checksum holds, so another program has written the file, or has edited it.
        sign = f"it lacks {error}" if isinstance(error, KeyError) else f"its record is not as expected: {error}"
        raise FitFileError(
            f"{path} is damaged or is not a bayesdeg fit ({sign}). Restore it from a copy, or fit again."
        ) from error


def _whole(saved: Contents, path: object) -> Fit:
    if saved.parts:
        parts = {name: _whole(part, path) for name, part in saved.parts.items()}
        return JointFit.of(saved.fleet, saved.preparation, parts, saved.choice or {}, saved.notes)
    fits = [_fit(member, saved, path) for member in saved.members]
    if saved.choice is None:
        return fits[0]
    choice, weights = saved.choice, [member.weight for member in saved.members]
    correction = Correction.from_dict(choice["correction"]) if "correction" in choice else None
    return AveragedFit.of(
        fits, weights, saved.notes, pd.DataFrame(choice["candidates"]), choice["explanation"], correction
    )


def _fit(member: Member, saved: Contents, path: object) -> Fit:
    parts = saved.fleet, member.draws, member.notes, saved.preparation
    if approach_of(member.model):
        return Fit(cast("BoundModel", Framed(member.model, member.frame)), *parts)
    bound = BoundModel(cast("Model", member.model), member.frame)
    if changed := ({p.name for p in bound.parameters} ^ member.draws.values.keys()) - {p.name for p in bound.derived}:
        raise FitFileError(
            f'{path} does not suit the class "{member.model.family}" as it is now defined: only one of them has '
            f"{', '.join(sorted(changed))}. Use the class that made the fit, or fit again."
        )
    return Fit(bound, *parts)
