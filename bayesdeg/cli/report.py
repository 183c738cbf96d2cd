"""``bayesdeg demo``."""

import bayesdeg as bd
from bayesdeg.cli.messages import say
from bayesdeg.cli.output import show


def demo() -> None:
    """Fit the bundled Alloy-A crack data, and print RUL and lifetime percentiles."""
    say("Fatigue cracks in 21 specimens of Alloy-A (Hudak et al. 1978). A specimen fails at 1.6 inches.")
    result = bd.fit(bd.load_alloy_a(), bd.WienerModel(transform="box-cox", noise=True), threshold=1.6, seed=1)
    say(result.describe())
    print("Remaining useful life, in millions of cycles, with 90 % intervals")
    show(result.rul().table())
    print("\nLifetime percentiles of a new specimen, with 90 % credible intervals")
    show(result.lifetime().percentiles([10, 50, 90]))
