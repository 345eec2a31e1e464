"""A worker process, which `abm.ensemble.local` starts and talks to."""

import os
import pickle
import queue
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from typing import Any

from abm.ensemble.subclass import Sent
from abm.ensemble.task import Task, perform, scenario_of

REPORT_SECONDS = 0.1


def serve() -> None:
    """Warm up on the settings that come first, and then run tasks while the parent lives."""
    # The pipes get descriptors of their own. A stray print would garble an answer, and on Windows
    # a library such as OpenBLAS hangs as it loads while a thread is reading standard input.
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[Task] = queue.SimpleQueue()
    stopping = threading.Event()
    next_report = 0.0

    def receive() -> Any:
        try:
            while (question := pickle.load(questions)) is None:
                stopping.set()
        except Exception:
            os._exit(0)  # the parent has gone
        return question

    def listen() -> None:
        while True:
            tasks.put(receive())

    def say(kind: str, content: Any) -> None:
        try:
            pickle.dump((kind, content), answers, protocol=5)
            answers.flush()
        except OSError:
            os._exit(0)

    def carry_on(done: float) -> bool:
        nonlocal next_report
        if time.monotonic() > next_report:
            next_report = time.monotonic() + REPORT_SECONDS
            say("progress", done)
        return not stopping.is_set()

    def answer(work: Callable[..., Any], *arguments: Any) -> None:
        try:
            say("answer", work(*arguments))
        except Exception as error:
            error.add_note(f"In a worker process:\n{traceback.format_exc()}")
            say("error", error)

    def warn(message: Warning | str, *_: Any, **__: Any) -> None:
        is_built_in = type(message).__module__ == "builtins"  # a user's own kind may not pickle
        say("warning", message if is_built_in else UserWarning(str(message)))

    warnings.showwarning = warn
    answer(_warm_up, *receive())
    threading.Thread(target=listen, daemon=True).start()
    while True:
        answer(perform, tasks.get(), carry_on)


def _warm_up(settings: bytes, model: Sent | None) -> None:
    """Load all that a task needs, so that no work waits on this process's start."""
    from abm.realisation import prepare
    from abm.store.parts import Encoder
    from abm.tables import recorded

    scenario = scenario_of(settings)
    if model:
        model.load()
    prepare(scenario)
    Encoder(scenario, {}, recorded(scenario)).finish()
