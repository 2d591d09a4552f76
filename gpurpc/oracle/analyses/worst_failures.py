"""The worst of all failure sets: by summing terms for each, or by trying each."""

from collections.abc import Callable, Iterator

import numpy as np

from gpurpc.backends.base import spans
from gpurpc.backends.cluster import core_count
from gpurpc.common.progress import announce, stage
from gpurpc.errors import TooLargeError, log
from gpurpc.graph.failures import Faults
from gpurpc.oracle.analyses.ranking_task import RankingTask
from gpurpc.oracle.analyses.summing import BySumming
from gpurpc.oracle.engines import Choice
from gpurpc.oracle.impact import Impact
from gpurpc.oracle.ranking import Ranking, rank
from gpurpc.paths import costs

_STEPS_PER_SET = 10  # that is tried; summing the terms of one is a single step
_PATIENCE = 3600  # seconds of trying each set that are better than a refusal


def by_trying(task: RankingTask, choice: Choice) -> Ranking:
    """Find the impact of every set, a batch at a time, and keep the worst."""

    def batches(report: Callable[[int], None]) -> Iterator[Impact]:
        finished = 0

        def progress(_stage: str, done: int, _total: int) -> None:
            report(finished + done)

        for part in spans(task.total, task.sets_at_once):
            for impact in task.impacts(np.arange(part.start, part.stop), choice, progress):
                finished += len(impact.added)
                yield impact

    with stage(task.setting.progress, "failure sets", task.total) as report:
        return task.ranking(
            *rank(batches(report), task.top, task.by, task.stride, task.cut_off_cost)
        )


def worst_failures(task: RankingTask, faults: Faults | None) -> Ranking:
    """Rank in the way that is likely to be quicker; both give the same answer.

    Without `faults`, the question is one that the walk knows nothing of.
    """
    task.require_work(1)
    choice = task.choose(task.total)
    trying = choice.seconds
    # For single failures, the walk makes the repairs that trying each does, and is never quicker.
    if faults and task.f > 1 and trying > costs.TO_LOAD_KERNELS and BySumming.can_answer(task):
        summing = BySumming(task, faults)
        try:
            if summing.seconds < trying:
                return summing.ranking()
        except TooLargeError as error:
            if trying > max(_PATIENCE, 10 * summing.seconds):
                raise
            log.info(f"{error}. Trying each set instead")
    task.require_work(_STEPS_PER_SET)
    cores = core_count(choice.backend, task.setting.client)
    announce(f"trying {task.total:,} failure sets by {choice.engine}", trying, cores)
    return by_trying(task, choice)
