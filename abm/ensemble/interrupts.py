"""Answering Ctrl-C promptly, and at a moment when nothing is lost by it."""

import _thread
import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any, TypeVar

T = TypeVar("T")

ECHO_SECONDS = 0.1  # a launcher may pass on a Ctrl-C that this process has had already
PATIENCE_SECONDS = 0.6


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Give the block a moment to end by itself after Ctrl-C. It polls the function it is given."""
    is_ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if not is_ours:
        yield lambda: False
        return
    pressed: list[float] = []
    over = threading.Event()

    def note(*_: Any) -> None:
        pressed.append(time.monotonic())
        if pressed[-1] > pressed[0] + ECHO_SECONDS:
            raise KeyboardInterrupt

    def insist() -> None:
        while not over.wait(0.05):
            if pressed and time.monotonic() > pressed[0] + PATIENCE_SECONDS:
                _thread.interrupt_main()
                return

    threading.Thread(target=insist, daemon=True).start()
    signal.signal(signal.SIGINT, note)
    try:
        yield lambda: bool(pressed)
    finally:
        over.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt


def interruptibly(work: Callable[[], T]) -> T:
    """Wait for work that is deaf to Ctrl-C, as the compiler is, while another thread does it."""
    outcome: Future[T] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    while not outcome.done():
        wait([outcome], timeout=0.1)
    return outcome.result()
