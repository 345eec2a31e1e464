"""What the scheduler needs of workers, be they local or on a cluster."""

import queue
from abc import ABC, abstractmethod

from abm.ensemble.task import Output, Task
from abm.store.parts import Span


class WorkerDiedError(Exception):
    """A worker went before the end of its task."""


class Workers(ABC):
    """Takes tasks, and puts what came of each on `outcomes`."""

    def __init__(self) -> None:
        self.outcomes: queue.SimpleQueue[tuple[Task, Output | BaseException]] = queue.SimpleQueue()
        self.progress: dict[Span, float] = {}  # realisations done so far, where workers say

    @abstractmethod
    def size(self) -> int:
        """How many ways the work should be shared."""

    @abstractmethod
    def has_room(self) -> bool:
        """Whether another task can start now."""

    @abstractmethod
    def start(self, task: Task) -> None:
        """Give the task to a worker."""

    def threads(self, unfinished: int) -> int:
        """The threads for each realisation, when so many are unfinished."""
        return 1

    def expect(self, seconds: float) -> None:  # noqa: B027
        """Hear how much longer the run would take at its pace so far."""

    @abstractmethod
    def stop(self) -> None:
        """Ask the workers to hand back what they have at once."""

    @abstractmethod
    def close(self) -> None:
        """Drop any work under way, and end whatever was started for this run."""
