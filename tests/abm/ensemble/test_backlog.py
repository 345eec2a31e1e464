from random import Random

from hypothesis import given
from hypothesis import strategies as st

from abm.ensemble.backlog import Backlog
from abm.store.parts import Position, Span


@given(st.lists(st.integers(1, 30), min_size=1, max_size=4), st.integers(1, 8), st.integers())
def test_every_realisation_is_run_once_however_tasks_end(wanted, workers, seed):
    backlog, stored, random = Backlog(wanted), [], Random(seed)
    while backlog.count:
        span = backlog.take(workers)
        number = random.randint(span.start.realisation, span.end.realisation)
        end = Position(number, span.start.segment + 1 if number == span.start.realisation else 0)
        stored.append(span._replace(end=end))
        backlog.put_back(span._replace(start=end))
        if random.random() < 0.2:
            backlog = Backlog(wanted, stored)  # a crash, and a resumption
    ran = [(p, n) for p, start, end in stored for n in range(start.realisation, end.realisation)]
    assert sorted(ran) == [(p, n) for p, count in enumerate(wanted) for n in range(count)]


positions = st.builds(Position, st.integers(0, 10**9), st.integers(0, 10**7))


@given(st.lists(st.builds(Span, st.integers(0, 10**5 - 1), positions, positions)))
def test_names_of_files_sort_as_their_rows_do(spans):
    assert [Span.of(name) for name in sorted(span.name for span in spans)] == sorted(spans)
