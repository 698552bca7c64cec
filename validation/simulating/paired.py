"""Cases played against the same random demand, so that a small difference between them is not lost in the noise."""

from collections.abc import Mapping

import numpy as np

from goodstock.models.types import Floats, Progress
from goodstock.solving.result import Result
from goodstock.solving.watch import Watch
from goodstock.validation.simulating.policy_simulation import play_all, seconds_a_run

#: The work for each case, in the rough seconds of `seconds_a_run`, and the least and the most runs.
_WORK, _RUNS = 35.0, (4, 30)


def paired_profits(
    results: Mapping[str, Result], progress: Progress | None, time_limit: float | None
) -> dict[str, Floats]:
    """Each case's profit in the same runs, less the control variate. Empty unless the policy for set-ups made a plan.

    A fixed plan has its exact mean in every run. A case that is re-planned in another way is left out.
    """
    by_policy = {name: result for name, result in results.items() if result._policy is not None}
    known = {name: r.profit for name, r in results.items() if r.profit is not None and r.status != "rolling"}
    if not by_policy or len(by_policy | known) < 2 or next(iter(results)) not in by_policy | known:
        return {}
    runs = int(np.clip(_WORK / max(seconds_a_run(result.case) for result in by_policy.values()), *_RUNS))
    played, patience = {}, np.inf if time_limit is None else time_limit
    for name, result in by_policy.items():
        tally = play_all(result, runs, 0, None, None, patience, Watch(progress=progress), None)
        played[name], runs = np.subtract(tally.profits, tally.control_variate), len(tally.profits)
    return {name: np.full(runs, profit) for name, profit in known.items()} | {n: p[:runs] for n, p in played.items()}
