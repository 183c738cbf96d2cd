"""A bound model as a PyMC model."""

from __future__ import annotations

from dataclasses import fields, replace
from itertools import count

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from bayesdeg.models.arrays import Theta, Value
from bayesdeg.models.bound import BoundModel
from bayesdeg.models.panel import Panel
from bayesdeg.models.space import Axis, Space
from bayesdeg.models.tensors import TENSORS

_NUMBERS = count()


class AxisTransform(Transform):
    """Makes PyMC sample in the coordinates of a `Space`."""

    name = "free"
    ndim_supp = 0

    def __init__(self, axis: Axis) -> None:
        self.axis = axis

    def forward(self, value: Value, *inputs: Value) -> Value:
        return self.axis.free(pt, value)

    def backward(self, value: Value, *inputs: Value) -> Value:
        return self.axis.constrain(TENSORS, value)[0]

    def log_jac_det(self, value: Value, *inputs: Value) -> Value:
        return self.axis.constrain(TENSORS, value)[1]


def variable_name(axis: Axis) -> str:
    """A stated prior is on the parameter itself; a default one on its scale-free form."""
    return axis.parameter.name + ("" if axis.parameter.stated else "_scaled")


def log_likelihood_graph(bound: BoundModel, theta: Theta, panel: Panel, given: list[Value]) -> Value:
    """Each unit's log-likelihood as a function of the variables `given`.

    Data and literal zeros become shared variables, which the rewriter cannot see into: in PyTensor 2.38
    its rule for zero over a variable never ends.
    """
    values = {field.name: getattr(panel, field.name) for field in fields(panel)}
    data = {k: _shared(v) for k, v in values.items() if isinstance(v, np.ndarray)}
    graph = bound.evaluate(theta, replace(panel, **data), TENSORS).log_likelihood()
    for node in list(toposort([graph], blockers=given)):
        for at, value in enumerate(node.inputs if isinstance(node.op, Elemwise | DimShuffle) else ()):
            if isinstance(value, Constant) and value.dtype.startswith("float") and not value.data.any():
                node.inputs[at] = _shared(value.data)
    return graph


def _shared(value: np.ndarray) -> Value:
    """nutpie wants every shared variable of a model named, and no two alike."""
    return pytensor.shared(value, f"bayesdeg_{next(_NUMBERS)}", shape=np.shape(value))


def build_model(space: Space) -> pm.Model:
    """Priors, the parameters in the user's units, and the marginal likelihood as a Potential."""
    bound = space.bound
    with pm.Model(check_bounds=False) as model:
        raw = {}
        for axis in space.axes:
            law, size = getattr(pm, axis.prior.distribution), axis.parameter.size
            raw[axis.parameter.name] = law(
                variable_name(axis),
                **{name: np.float64(value) for name, value in axis.prior.arguments},
                shape=(size,) if size else (),
                default_transform=AxisTransform(axis),
            )
        theta = bound.resolve(TENSORS, raw)
        for name, value in bound.user_values(theta, TENSORS).items():
            if name not in model.named_vars:
                pm.Deterministic(name, value)
        terms = [] if space.totals is None else [bound.summed(TENSORS, theta, space.totals)]
        if space.panel is not None:
            terms.append(log_likelihood_graph(bound, theta, space.panel, model.free_RVs).sum())
        pm.Potential("readings", sum(terms[1:], terms[0]))
    return model
