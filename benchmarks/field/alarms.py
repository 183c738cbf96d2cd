"""python -m benchmarks.field.alarms [fleets]

How often the default says anything of a clean fleet, by the kind of remark. The fleets are those of `checks`.
"""

import sys
import warnings
from collections import Counter

import bayesdeg as bd
from bayesdeg.models.calendar.patterns import SEASON
from benchmarks.field.checks import simulated

TOO_SHORT = "too short to tell a season"


def remarks(fit: bd.Fit) -> set[str]:
    calendar = fit.members[0][1].bound.frame.calendar
    kinds = {pattern.kind for _, member in fit.members for pattern in member.bound.frame.calendar.patterns}
    found = {
        TOO_SHORT: calendar.is_undecided,
        "a season": SEASON in kinds and not calendar.is_undecided,
        "a shared event": kinds - {SEASON},
        "phases or populations": {"early_pace", "fast_ratio"} & {n for _, m in fit.members for n in m.draws.values},
        "a run-in": any(note.code == "run-in" for note in fit.notes),
        "a self-check": any(isinstance(caution, bd.SelfCheckWarning) for caution in fit.cautions),
        "a suspect reading": any(isinstance(caution, bd.SuspectNote) for caution in fit.cautions),
        "not seen new": any("B10" in note for note in fit.notes),
    }
    return {name for name, is_said in found.items() if is_said}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    said = [remarks(simulated(2000 + seed).fit("auto")) for seed in range(int((sys.argv[1:] or [100])[0]))]
    print(dict(Counter(name for names in said for name in names)))
    print(f"{sum(bool(names - {TOO_SHORT}) for names in said)} of {len(said)} get a remark, short records apart")
