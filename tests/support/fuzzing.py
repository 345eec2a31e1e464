"""Seeded fuzzing: a few cases in the quick tests, and many under the mark `validation`."""

import inspect
import json
import tracemalloc

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from abm.errors import InputError
from abm.scenario import Scenario

LONGER = 25


def fuzzed(examples):
    """Runs a test with many values of its first argument, a `random.Random` that shrinks."""

    def decorate(test):
        def run(cases, **fixtures):
            @settings(
                max_examples=cases,
                derandomize=True,
                database=None,
                deadline=None,
                suppress_health_check=list(HealthCheck),
            )
            @given(st.randoms(use_true_random=False, note_method_calls=True))
            def case(random):
                test(random, **fixtures)

            case()

        first, *others = inspect.signature(test).parameters.values()
        run.__signature__ = inspect.Signature([first.replace(name="cases"), *others])
        run.one_case = test
        long = pytest.param(examples * LONGER, marks=pytest.mark.validation, id="long")
        return pytest.mark.parametrize("cases", [pytest.param(examples, id="quick"), long])(run)

    return decorate


def outcome(read, *arguments):
    """What is read, or the InputError. A scenario must survive being stored."""
    try:
        result = read(*arguments)
    except InputError as error:
        assert 0 < len(str(error)) < 20_000
        return error
    if isinstance(result, Scenario):
        assert Scenario(**json.loads(json.dumps(result.to_dict(), allow_nan=False))) == result
    return result


def within_memory(megabytes, read, *arguments):
    """The `outcome`, which must come without asking for more memory than that."""
    tracemalloc.start()
    try:
        result = outcome(read, *arguments)
        assert tracemalloc.get_traced_memory()[1] < megabytes * 10**6
    finally:
        tracemalloc.stop()
    return result


def damaged(random, data, scraps, unit=1):
    """Text or bytes after a few edits, each at a multiple of `unit`."""
    for _ in range(random.randint(1, 3)):
        start = unit * random.randint(0, len(data) // unit)
        end = start + unit * random.choice([0, 1, 1, 1, 2, 5, 30])
        other = unit * random.randint(0, len(data) // unit)
        new = random.choice([data[:0], data[other : other + 8 * unit], *random.sample(scraps, 6)])
        data = data[:start] + new + data[end:]
    return data
