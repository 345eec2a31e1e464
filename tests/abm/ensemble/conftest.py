import threading

import pytest

from abm.ensemble import batch, foreman, local


@pytest.fixture
def short_turns(monkeypatch):
    """Every realisation is a batch of its own, and every pause within one is a checkpoint."""
    monkeypatch.setattr(batch, "TURN_SECONDS", 0)
    monkeypatch.setattr(batch, "LEG_SECONDS", 0)


@pytest.fixture
def child_turns(monkeypatch):
    """The pieces that came from worker processes. This process waits until there is one."""
    pieces, arrived = [], threading.Event()
    there, here = local._Child.perform, local.perform

    def in_child(*arguments):
        pieces.append(there(*arguments))
        arrived.set()
        return pieces[-1]

    def in_thread(*arguments):
        assert arrived.wait(300)
        return here(*arguments)

    monkeypatch.setattr(foreman, "FIRST_ESTIMATE", 0)
    monkeypatch.setattr(local._Child, "perform", in_child)
    monkeypatch.setattr(local, "perform", in_thread)
    return pieces
