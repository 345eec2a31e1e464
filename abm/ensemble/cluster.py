"""Workers on a Dask cluster."""

import contextlib
import logging
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from abm.ensemble.task import Output, Task, perform, scenario_of
from abm.ensemble.workers import WorkerDiedError, Workers
from abm.errors import InputError
from abm.store.info import versions
from abm.store.writer import RESUME_ADVICE

CONNECT_SECONDS = 10

_GONE = f"The Dask scheduler has gone, or has cancelled the work. {RESUME_ADVICE}"


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A Dask client: the one given, or one that is open to the given address for a while."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'Running on a cluster needs Dask: pip install ".[dask]" in a clone'
        ) from None
    if isinstance(client, distributed.Client):
        if client.status != "running":
            raise InputError(f"client is {client.status}: give a Dask client that is running.")
        yield client
        return
    if not isinstance(client, str) or not client.strip():
        raise InputError(f"client must be a Dask Client or a scheduler's address, not {client!r}.")
    try:
        opened = distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {client}: {error}") from None
    try:
        yield opened
    finally:
        # Closing a client that has lost its scheduler logs a traceback, which would bury the cause.
        noise = logging.getLogger("distributed.client")
        was_disabled, noise.disabled = noise.disabled, True
        try:
            opened.close()
        finally:
            noise.disabled = was_disabled


class ClusterWorkers(Workers):
    """However many workers a client's cluster has from one moment to the next."""

    def __init__(self, client: Any) -> None:
        super().__init__()
        self._client = client
        self._futures: set[Any] = set()
        self._threads, self._counted = 0, -float("inf")
        if not self._count_threads():
            logging.getLogger("jumpgrowth").info("Waiting for the cluster's first worker.")

    def size(self) -> int:
        # A second task for each thread hides the network, and makes an adaptive cluster grow.
        return 2 * max(1, self._count_threads())

    def has_room(self) -> bool:
        return len(self._futures) < self.size()

    def start(self, task: Task) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # a checkpoint, sent once
            future = self._client.submit(jumpgrowth, task, versions()["jumpgrowth"], pure=False)
        self._futures.add(future)
        future.add_done_callback(lambda future: self._collect(future, task))

    def stop(self) -> None:
        """Tasks on a cluster are not cut short."""

    def close(self) -> None:
        futures, self._futures = list(self._futures), set()
        for future in futures:
            future.release()

    def _count_threads(self) -> int:
        if self._client.status != "running":
            raise ConnectionError(_GONE)
        if time.monotonic() > self._counted + 1:
            try:
                self._threads = sum(self._client.nthreads().values())
            except OSError:
                raise ConnectionError(_GONE) from None
            self._counted = time.monotonic()
        return self._threads

    def _collect(self, future: Any, task: Task) -> None:
        from distributed import KilledWorker

        if future not in self._futures:
            return
        try:
            outcome: Output | BaseException = future.result()
        except KilledWorker:  # Dask has already tried others
            outcome = WorkerDiedError("on the cluster")
        except CancelledError:
            outcome = ConnectionError(_GONE)
        except BaseException as error:
            outcome = error
        self._futures.discard(future)
        future.release()
        self.outcomes.put((task, outcome))


def jumpgrowth(task: Task, version: str) -> Output:
    """A task on a Dask worker, whose dashboard shows this function's name."""
    from abm.cost import check_memory

    if versions()["jumpgrowth"] != version:
        raise InputError(
            f"A Dask worker has jumpgrowth {versions()['jumpgrowth']}, and this machine has "
            f"{version}. Install the same version on both."
        )
    check_memory(scenario_of(task.settings), 1)
    return perform(task)
