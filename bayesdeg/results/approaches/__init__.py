"""The models without a likelihood of the readings, one a file. This is the one place that tells them apart."""

from bayesdeg.models import ConvolutionModel, EmpiricalModel, PseudoFailureModel
from bayesdeg.models.specification import Specification
from bayesdeg.results.approaches.approach import Approach
from bayesdeg.results.approaches.convolution import CONVOLUTION
from bayesdeg.results.approaches.empirical import EMPIRICAL
from bayesdeg.results.approaches.own_process import OWN_PROCESS, OwnProcess
from bayesdeg.results.approaches.pseudo import PSEUDO

_APPROACHES = {
    ConvolutionModel: CONVOLUTION,
    EmpiricalModel: EMPIRICAL,
    PseudoFailureModel: PSEUDO,
    OwnProcess: OWN_PROCESS,
}


def approach_of(model: Specification) -> Approach | None:
    """None for a `Model`, which has a likelihood and needs nothing of its own here."""
    return next((approach for kind, approach in _APPROACHES.items() if isinstance(model, kind)), None)
