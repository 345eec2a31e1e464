"""What Windows does differently, imitated."""

import errno
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil

from abm import files, new_scenario, run
from abm.ensemble import local
from experiments.benchmarks.timing import peak_bytes
from tests.support.ensembles import assert_same_tables, pond


def test_renames_and_deletions_wait_for_a_scanner_to_let_go(tmp_path, monkeypatch):
    whole, held = run(pond(), workers=1), set()

    def refused_once(real):
        def call(path, *arguments, **options):
            if path.name != "lock" and path.is_relative_to(tmp_path):
                held.symmetric_difference_update({path})
                if path in held:
                    raise PermissionError(errno.EACCES, "in use by another process")
            return real(path, *arguments, **options)

        return call

    monkeypatch.setattr(files, "RETRY_SECONDS", [0, 0])
    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(Path, name, refused_once(getattr(Path, name)))
    run(pond({"run.realisations": 2}), tmp_path, workers=1)
    run(pond({"run.realisations": 3}), tmp_path, workers=1, overwrite=True)
    run(pond(), tmp_path, workers=1, resume=True)
    assert_same_tables(tmp_path, whole.folder)
    assert new_scenario(tmp_path / "sea.toml").exists()


WATCH = """
import os, stat, sys, threading
def watch(event, arguments):
    if event == "import" and arguments[0] == "numba":
        is_pipe = stat.S_ISFIFO(os.fstat(0).st_mode)
        print(threading.active_count(), is_pipe, file=sys.stderr, flush=True)
        os._exit(0)
sys.addaudithook(watch)
"""


def test_a_worker_loads_its_libraries_with_nothing_reading_standard_input(monkeypatch, capfd):
    monkeypatch.setattr(local, "_START", WATCH + local._START)
    child = local._Child()
    try:
        child.warm_up(b"", None)
    except local.WorkerDiedError:
        pass
    finally:
        child.close()
    assert capfd.readouterr().err.split() == ["1", "False"]


def test_peak_memory_is_measured_without_the_resource_module(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "resource", None)
        patch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(peak_wset=123))
        patch.setattr(sys, "platform", "win32")
        assert peak_bytes() == 123
    assert psutil.Process().memory_info().rss / 2 < peak_bytes() < psutil.virtual_memory().total
