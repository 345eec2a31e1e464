"""A worker process, which `abm.ensemble.local` starts and talks to."""

import os
import pickle
import queue
import sys
import threading
import time
import traceback
import warnings
from typing import Any

from abm.ensemble.task import Task, perform, scenario_of

REPORT_SECONDS = 0.1


def serve() -> None:
    """Answer the parent's questions for as long as it lives."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a stray print cannot garble an answer
    questions: queue.SimpleQueue[Task | bytes] = queue.SimpleQueue()
    stopping = threading.Event()
    next_report = 0.0

    def listen() -> None:
        try:
            while True:
                question = pickle.load(sys.stdin.buffer)
                if question is None:
                    stopping.set()
                else:
                    questions.put(question)
        finally:
            os._exit(0)  # the parent has gone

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

    threading.Thread(target=listen, daemon=True).start()
    warnings.showwarning = lambda message, *_, **__: say("warning", message)
    while True:
        question = questions.get()
        try:
            if isinstance(question, Task):
                say("answer", perform(question, carry_on))
            else:
                _warm_up(question)
                say("answer", None)
        except Exception as error:
            error.add_note(f"In a worker process:\n{traceback.format_exc()}")
            say("error", error)


def _warm_up(settings: bytes) -> None:
    """Load all that a task needs, so that no work waits on this process's start."""
    from abm.realisation import prepare
    from abm.store.parts import Encoder

    scenario = scenario_of(settings)
    prepare(scenario)
    Encoder(scenario, {}, ["totals"]).finish()
