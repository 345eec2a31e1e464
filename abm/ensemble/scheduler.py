"""Hands out tasks and stores what comes back, until the backlog is empty."""

import logging
import queue
import time
from collections import Counter
from collections.abc import Callable

from abm.ensemble.backlog import Backlog, size
from abm.ensemble.failure import Failure
from abm.ensemble.task import Output, Task
from abm.ensemble.workers import WorkerDiedError, Workers
from abm.store.checkpoints import Checkpoint
from abm.store.parts import Position, Span
from abm.store.writer import RESUME_ADVICE, Writer

POLL_SECONDS = 0.05
STOP_SECONDS = 0.45  # for workers to hand back what they have after Ctrl-C
FIRST_ESTIMATE = 0.2  # seconds of work from which the length of the run is judged
MERGE_EVERY = 200  # outputs
MOST_DEATHS = 3  # at one place in the work

log = logging.getLogger("jumpgrowth")


class Scheduler:
    """`describe` makes a task from a span, the checkpoint at its start and a number of threads."""

    def __init__(
        self,
        backlog: Backlog,
        workers: Workers,
        writer: Writer,
        describe: Callable[[Span, Checkpoint | None, int], Task],
    ) -> None:
        self._backlog, self._workers, self._writer = backlog, workers, writer
        self._describe = describe
        self._out: set[Span] = set()
        self._begun: dict[tuple[int, Position], float] = {}  # the progress at each checkpoint
        self._deaths: Counter[tuple[int, Position]] = Counter()
        self._stored = 0
        self._has_warned = False
        self.failures: list[Failure] = []  # of the user's model. The first ends the run

    def run(self, show: Callable[[float], None], interrupted: Callable[[], bool]) -> None:
        """Work until all is stored or `interrupted`, and `show` the realisations done meanwhile."""
        began, total = time.monotonic(), self._backlog.count
        while (self._backlog.count or self._out) and not interrupted() and not self.failures:
            self._assign()
            self._receive(POLL_SECONDS, more=True)
            if self._writer.unmerged >= MERGE_EVERY:
                self._writer.merge_small_files(interrupted)
            done, elapsed = self._done(), time.monotonic() - began
            show(done)
            if elapsed >= FIRST_ESTIMATE:
                self._workers.expect(elapsed * (total - done) / max(done, 1e-9))
        self._workers.stop()
        if self.failures and self._out:
            log.warning("The model raised an exception. Waiting for the other workers' rows.")
        while self.failures and self._out and not interrupted():
            self._receive(POLL_SECONDS, more=False)
        deadline = time.monotonic() + STOP_SECONDS
        while self._out and time.monotonic() < deadline:
            self._receive(POLL_SECONDS, more=False)
        show(self._done())

    def _assign(self) -> None:
        while self._backlog.count and self._workers.has_room():
            threads = self._workers.threads(self._backlog.count + sum(map(size, self._out)))
            span = self._backlog.take(self._workers.size())
            state = self._writer.checkpoint(span.point, span.start) if span.start.segment else None
            self._out.add(span)
            self._workers.start(self._describe(span, state, threads))

    def _receive(self, seconds: float, more: bool) -> None:
        try:
            task, outcome = self._workers.outcomes.get(timeout=seconds)
        except queue.Empty:
            return
        span = task.span
        self._out.remove(span)
        self._workers.progress.pop(span, None)
        if isinstance(outcome, WorkerDiedError):
            self._retry(span, outcome)
        elif isinstance(outcome, BaseException):
            raise outcome
        else:
            self._store(span, outcome, more)

    def _store(self, offered: Span, output: Output, more: bool) -> None:
        point, start, end = output.span
        rest = offered._replace(start=end)
        self.failures += [output.failure] if output.failure else []
        if not end.segment:
            self._backlog.put_back(rest)
            if more and not self.failures and self._workers.outcomes.empty():
                self._assign()  # so that no worker waits for the disk
        if start == end:  # a model gave up its first realisation
            return
        self._writer.append(output.span, output.files, output.checkpoint, output.stopped)
        self._stored += size(output.span)
        self._begun.pop((point, start), None)
        if end.segment:  # it can go on only now that its checkpoint is stored
            self._begun[point, end] = output.progress
            self._backlog.put_back(rest)
        if output.stopped and not self._has_warned and (self._backlog.count or self._out):
            self._has_warned = True
            why = "stopped early"
            if "model" not in self._writer.info:
                why = "passed run.max_organisms and stopped"
            log.warning("A realisation %s. The rest go on.", why)

    def _retry(self, span: Span, death: WorkerDiedError) -> None:
        self._deaths[span.point, span.start] += 1
        if self._deaths[span.point, span.start] >= MOST_DEATHS:
            raise ChildProcessError(
                f"{MOST_DEATHS} workers died one after another ({death}) at realisation "
                f"{span.start.realisation}, perhaps for want of memory. {RESUME_ADVICE}"
            )
        log.warning("A worker died (%s). Its task will be run again.", death)
        self._backlog.put_back(span)

    def _done(self) -> float:
        under_way = dict(self._begun)
        for span in self._out:
            if span in self._workers.progress:
                under_way[span.point, span.start] = self._workers.progress[span]
        return self._stored + sum(under_way.values())
