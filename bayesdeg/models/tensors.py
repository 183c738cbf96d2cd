"""The PyTensor backend of `arrays.Ops`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from bayesdeg.models import sweeps
from bayesdeg.models.arrays import Ops, Value


class Sweep(Op):
    """A kernel of `sweeps` on two vectors. Its gradient is one backward sweep; Scan is far slower."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def make_node(self, first: Value, second: Value) -> Apply:
        inputs = [pt.as_tensor(part).astype("float64") for part in (first, second)]
        return Apply(self, inputs, [pt.dvector()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[Any]) -> None:
        outputs[0][0] = getattr(sweeps, self.kernel)(*inputs)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][1]]

    def pullback(self, inputs: list[Value], outputs: list[Value], gradients: list[Value]) -> list[Value]:
        before = pt.concatenate([pt.ones(1), outputs[0][:-1]])
        if self.kernel == "recur":
            adjoint = Sweep("recur_back")(inputs[0], gradients[0])
            return [adjoint * before, adjoint]
        adjoint = Sweep("recur_back")(inputs[0] / before**2, gradients[0])
        return [-adjoint / before, adjoint]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


@register_funcify_default_op_cache_key(Sweep)
def _compile_sweep(op: Sweep, **_: Any) -> Any:
    return getattr(sweeps, op.kernel)


def _sweep(kernel: str) -> Callable[[Value, Value], Value]:
    def run(first: Value, second: Value) -> Value:
        first, second = first + pt.zeros_like(second), second + pt.zeros_like(first)
        return Sweep(kernel)(first.ravel(), second.ravel()).reshape(second.shape, ndim=second.ndim)

    return run


def _unit_sum(terms: Value, owner: Value, units: Value) -> Value:
    terms = pt.as_tensor(terms)
    if terms.ndim == 1:
        return pt.zeros((units.shape[0],))[owner].inc(terms)
    return pt.zeros((units.shape[0], terms.shape[0]))[owner].inc(terms.T).T


def _log_ndtr(z: Value) -> Value:
    # Each branch sees only arguments at which it and its gradient are finite.
    low, high = pt.minimum(z, -30.0), pt.maximum(z, -30.0)
    tail = -0.5 * low**2 - pt.log(-low * np.sqrt(2 * np.pi)) + pt.log1p((3 / low**2 - 1) / low**2)
    return pt.where(z < -30, tail, pt.log(0.5 * pt.erfc(-high / np.sqrt(2)) + 1e-300))


TENSORS = Ops(
    xp=pt,
    gammaln=pt.gammaln,
    gammainc=pt.gammainc,
    gammaincc=pt.gammaincc,
    betainc=pt.betainc,
    log_ndtr=_log_ndtr,
    expit=pt.sigmoid,
    constant=lambda value: disconnected_grad(pt.as_tensor(value)),
    nodes=lambda points: pt.as_tensor(points[:, None]),
    unit_sum=_unit_sum,
    recur=_sweep("recur"),
    pivots=_sweep("pivots"),
)
