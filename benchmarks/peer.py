"""surpyval's four degradation models on the same hold-out cases. It is in the `bench` extra."""

import numpy as np

MODELS = ("wiener", "gamma", "linear path", "best path")


def intervals(training, cut, threshold, level=0.9):
    """Model name -> (cases x 2) RUL intervals, for each model that takes the data."""
    from surpyval.degradation import DegradationAnalysis, GammaProcess, WienerProcess

    sign = 1 if threshold > np.median(training.first(training.value)) else -1
    histories = list(zip(*(np.split(column, cut.offsets[1:-1]) for column in (cut.time, cut.value)), strict=True))

    def process(kind):
        model = kind.fit(training.time, sign * training.value, training.owner, sign * threshold)
        return [model.predict_rul(sign * y[-1], alpha_ci=1 - level).rul_interval for _, y in histories]

    def path(shape):
        model = DegradationAnalysis.fit(training.time, training.value, training.owner, threshold, path=shape)
        return [model.predict_rul(t, y, alpha_ci=1 - level, random_state=1).rul_interval for t, y in histories]

    found = {}
    runs = ((process, WienerProcess), (process, GammaProcess), (path, "linear"), (path, "best"))
    for name, (run, argument) in zip(MODELS, runs, strict=True):
        try:
            found[name] = np.array(run(argument), float)
        except (ValueError, np.linalg.LinAlgError):
            continue
    return found
