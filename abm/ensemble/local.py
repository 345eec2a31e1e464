"""Workers on this machine: a thread of this process, joined by processes if the job is long.

The processes are plain children that talk over their standard input and output. Unlike those of
`multiprocessing`, they never import the user's script, whatever start method Mesa has forced; they
can be stopped in mid-task; one can die alone; and they end when this process does.
"""

import contextlib
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any

from abm.ensemble.subclass import Subclass
from abm.ensemble.task import Output, Task, perform
from abm.ensemble.workers import WorkerDiedError, Workers

WORTH_A_PROCESS = 2.0  # seconds of work left, which is about what a process takes to start

_START = "import sys; sys.path[:] = sys.argv[1:]; from abm.ensemble.child import serve; serve()"
_Inbox = queue.SimpleQueue[Task | None]


def local_cores() -> int:
    """The cores that this process may use, which a job scheduler may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalWorkers(Workers):
    """`count` workers that share `cores` cores. Processes warm up on `settings` and `model`."""

    def __init__(
        self, count: int, cores: int, settings: bytes, model: Subclass | None = None
    ) -> None:
        super().__init__()
        self._count, self._cores, self._first = count, cores, (settings, model)
        self._idle: list[_Inbox] = []
        self._inboxes: list[_Inbox] = []
        self._children: list[_Child] = []
        self._starting = threading.Lock()
        self._stopping = threading.Event()
        self._closed = False
        self._here = self._add_worker(self._work_here)
        self._idle.append(self._inboxes[0])

    def size(self) -> int:
        return self._count

    def has_room(self) -> bool:
        return bool(self._idle)

    def start(self, task: Task) -> None:
        self._idle.pop().put(task)

    def threads(self, unfinished: int) -> int:
        return max(1, self._cores // min(unfinished, self._count))

    def expect(self, seconds: float) -> None:
        while seconds >= WORTH_A_PROCESS and len(self._inboxes) < self._count:
            self._add_worker(self._work_in_children)

    def stop(self) -> None:
        self._stopping.set()
        for child in self._children:
            child.stop()

    def close(self) -> None:
        with self._starting:
            self._closed = True
        self._stopping.set()
        for inbox in self._inboxes:
            inbox.put(None)
        for child in self._children:
            child.process.kill()
        for child in self._children:
            child.process.wait()
        self._here.join(timeout=0.1)  # if it is still in a task, it ends by itself after that

    def _add_worker(self, work: Callable[[_Inbox], None]) -> threading.Thread:
        self._inboxes.append(_Inbox())
        thread = threading.Thread(target=work, args=self._inboxes[-1:], daemon=True)
        thread.start()
        return thread

    def _serve(self, inbox: _Inbox, run: Callable[[Task, Callable[[float], bool]], Output]) -> None:
        """Run tasks until the run is over or the worker dies."""
        while task := inbox.get():

            def carry_on(done: float, task: Task = task) -> bool:
                self.progress[task.span] = done
                return not self._stopping.is_set()

            try:
                outcome: Output | BaseException = run(task, carry_on)
            except BaseException as error:
                outcome = error
            if isinstance(outcome, WorkerDiedError):
                self.outcomes.put((task, outcome))
                return
            self._idle.append(inbox)
            self.outcomes.put((task, outcome))
            del outcome

    def _work_here(self, inbox: _Inbox) -> None:
        self._serve(inbox, perform)

    def _work_in_children(self, inbox: _Inbox) -> None:
        """Keep one process at work, replacing it if it dies."""
        while True:
            try:
                with self._starting:
                    if self._closed:
                        return
                    child = _Child()
                    self._children.append(child)
                with contextlib.closing(child):
                    child.warm_up(*self._first)
                    self._idle.append(inbox)
                    self._serve(inbox, child.perform)
            except Exception as error:
                if not self._closed:
                    logging.getLogger("jumpgrowth").warning(
                        "A worker could not start, so the run goes on without it: %s", error
                    )
                return


class _Child:
    """This end of a worker process. `abm.ensemble.child` is the other."""

    def __init__(self) -> None:
        # In a group of its own, so that Ctrl-C reaches only the parent, which knows what to save.
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._sending = threading.Lock()

    def warm_up(self, settings: bytes, model: Subclass | None) -> None:
        self._ask((settings, model), lambda done: True)

    def perform(self, task: Task, carry_on: Callable[[float], bool]) -> Output:
        return self._ask(task, carry_on)

    def stop(self) -> None:
        # Sending waits for a child that is still starting, and Ctrl-C must not.
        threading.Thread(target=self._send, args=(None,), daemon=True).start()

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()

    def _send(self, message: Any) -> None:
        # A dead child is noticed when its answer is due.
        with self._sending, contextlib.suppress(OSError, ValueError):
            pickle.dump(message, self.process.stdin, protocol=5)
            self.process.stdin.flush()

    def _ask(self, question: Any, hear: Callable[[float], bool]) -> Any:
        self._send(question)
        while True:
            try:
                kind, content = pickle.load(self.process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                self.process.kill()
                raise WorkerDiedError(f"exit status {self.process.wait()}") from None
            if kind == "progress":
                hear(content)
            elif kind == "warning":
                warnings.warn(content, stacklevel=1)
            elif kind == "error":
                raise content
            else:
                return content
