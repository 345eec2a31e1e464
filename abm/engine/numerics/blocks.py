"""Shares a pass over the rows among threads, with the same result for any number of them.

The rows are cut into blocks by their number alone. Each block has its own random stream and its own
partial sums, which are added in order afterwards.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

ROWS_IN_A_BLOCK = 32768
MOST_BLOCKS = 64

Span = tuple[int, int]


class Blocks:
    """Runs compiled functions, which free the GIL, on blocks of rows."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    @staticmethod
    def spans(rows: int) -> list[Span]:
        """The first row of each block, and the row after its last."""
        rows = int(rows)
        count = min(rows // ROWS_IN_A_BLOCK + 1, MOST_BLOCKS)
        return list(pairwise(rows * block // count for block in range(count + 1)))

    def each(self, spans: list[Span], work: Callable[[int, int, int], None]) -> None:
        """Call `work(block, start, stop)` for every block."""
        waiting = iter(list(enumerate(spans)))

        def take_turns() -> None:
            for block, span in waiting:
                work(block, *span)

        others = range(min(self.threads, len(spans)) - 1)
        running = [_pool(self.threads - 1, os.getpid()).submit(take_turns) for _ in others]
        take_turns()
        for thread in running:
            thread.result()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="jumpgrowth")
