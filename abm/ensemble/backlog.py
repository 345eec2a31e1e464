"""The realisations that are still to run, and how they are shared out."""

import heapq
import math
from collections.abc import Iterable, Sequence

from abm.store.coverage import joined, whole_run, without
from abm.store.parts import Position, Span


def size(span: Span) -> int:
    """The realisations that a span finishes."""
    return span.end.realisation - span.start.realisation


class Backlog:
    """What nobody has taken, given the realisations wanted at each point and the spans stored."""

    def __init__(self, wanted: Sequence[int], stored: Iterable[Span] = ()) -> None:
        self._spans: list[Span] = []
        self.count = 0
        for span in without(whole_run(wanted), joined(stored)):
            self.put_back(span)

    def put_back(self, span: Span) -> None:
        """Return work that was taken and not done."""
        if span.start < span.end:
            heapq.heappush(self._spans, span)
            self.count += size(span)

    def take(self, workers: int) -> Span:
        """One worker's share of what is left, from the front.

        Shares shrink towards the end, so that the workers finish together.
        """
        share = math.ceil(self.count / workers)
        span = heapq.heappop(self._spans)
        self.count -= size(span)
        cut = min(span.end, Position(span.start.realisation + share))
        self.put_back(span._replace(start=cut))
        return span._replace(end=cut)
