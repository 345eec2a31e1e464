import threading

import pytest

from abm.ensemble import local, scheduler, task


@pytest.fixture
def short_tasks(monkeypatch):
    """Every realisation is a task of its own, and every pause within one is a checkpoint."""
    monkeypatch.setattr(task, "TASK_SECONDS", 0)
    monkeypatch.setattr(task, "CHECKPOINT_SECONDS", 0)


@pytest.fixture
def child_outputs(monkeypatch):
    """The outputs that came from worker processes. This process waits until there is one."""
    outputs, arrived = [], threading.Event()
    there, here = local._Child.perform, local.perform

    def in_child(*arguments):
        outputs.append(there(*arguments))
        arrived.set()
        return outputs[-1]

    def in_thread(*arguments):
        assert arrived.wait(300)
        return here(*arguments)

    monkeypatch.setattr(scheduler, "FIRST_ESTIMATE", 0)
    monkeypatch.setattr(local._Child, "perform", in_child)
    monkeypatch.setattr(local, "perform", in_thread)
    return outputs
