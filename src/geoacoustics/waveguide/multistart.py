"""Multi-start with continuation: many starts fit a smooth part of the data, and the best go on to ever more of it."""

from collections.abc import Callable, Sequence

import numpy as np

from geoacoustics.earth.priors import Prior
from geoacoustics.waveguide.misfit import Misfit, Trial
from geoacoustics.waveguide.tuning import MULTISTART


def latin_hypercube(prior: Prior, random: np.random.Generator, count: int) -> np.ndarray:
    """Starts (count, parameter), as wide as the prior."""
    free, starts = prior.free, np.tile(prior.mean, (count, 1))
    share = (
        random.permuted(np.tile(np.arange(count), (len(free), 1)), axis=1).T + random.random((count, len(free)))
    ) / count
    starts[:, free] += np.sqrt(12) * prior.sigma[free] * (share - 0.5)
    return prior.clip(starts)


def search(
    stages: Sequence[Misfit],
    polish: Misfit,
    explained: Callable[[Trial], bool],
    random: np.random.Generator,
    rounds: int,
    start: np.ndarray | None = None,
    adjust: Callable[[np.ndarray], np.ndarray] = lambda start: start,
) -> list[Trial]:
    """Minima of `polish`, best first. It stops when two starts have met in one that is `explained` by noise alone.

    `start` is an earlier answer, and `adjust` improves a random start before it is used.
    """
    minima: list[Trial] = []
    seen: list[Trial] = []  # the last stage's minima that have been polished, in step with `minima`
    votes: list[int] = []
    if start is not None and explained(warm := polish.fit(start, 8)):
        return [warm]
    for _ in range(rounds):
        ends = _through_stages(
            stages, [adjust(each) for each in latin_hypercube(polish.prior, random, MULTISTART.starts)]
        )
        for end in ends:
            known = [index for index, other in enumerate(seen) if _same(end, other)]
            if not known and end.cost < MULTISTART.max_cost_ratio * min(each.cost for each in (*seen, ends[0])):
                found = polish.fit(end.parameters, MULTISTART.polish_steps)
                known = [index for index, other in enumerate(minima) if _same(found, other)]
                if not known:
                    known, seen, minima, votes = [len(minima)], [*seen, end], [*minima, found], [*votes, 0]
            if known:
                votes[known[0]] += 1
        best = min(range(len(minima)), key=lambda index: minima[index].cost)
        if votes[best] >= (MULTISTART.votes if explained(minima[best]) else MULTISTART.poor_votes):
            break
    return sorted(minima, key=lambda trial: trial.cost)


def _through_stages(stages: Sequence[Misfit], starts: list[np.ndarray]) -> list[Trial]:
    candidates, trials = starts, []
    for stage in stages:
        trials = [
            stage.fit(each, 3 * MULTISTART.steps if stage is stages[-1] else MULTISTART.steps, 1.0)
            for each in candidates
        ]
        trials.sort(key=lambda trial: trial.cost)
        candidates = [trial.parameters for trial in trials[: max(round(MULTISTART.kept_share * len(trials)), 3)]]
    return trials


def _same(one: Trial, other: Trial) -> bool:
    apart = one.departure - other.departure
    return bool(np.all(np.abs(apart) < MULTISTART.same_sigmas) or apart @ other.information @ apart + apart @ apart < 4)
