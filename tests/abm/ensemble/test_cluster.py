import os
import socket
import traceback

import psutil
import pytest

from abm.ensemble import cluster, run
from abm.errors import InputError
from abm.store.writer import Writer
from tests.support.ensembles import assert_same_tables, contents, pond

distributed = pytest.importorskip("distributed")

SWEPT = {"run.realisations": 20, "output.individuals": True, "sweep": {"volume": [50, 100]}}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


def test_a_schedulers_address_gives_the_tables_of_a_local_run(client, short_tasks):
    scenario = pond({"run.realisations": 2, "run.record_every": 0.001, "output.bin_width": 0.02})
    there, here = run(scenario, client=client.scheduler.address), run(scenario, workers=1)
    assert_same_tables(there.folder, here.folder)


def test_a_worker_with_another_version_is_refused_and_old_results_stay(
    client, monkeypatch, tmp_path
):
    run(pond(), tmp_path, workers=1)
    before = contents(tmp_path)
    monkeypatch.setattr(cluster, "versions", lambda: {"jumpgrowth": "0.0.1"})
    with pytest.raises(InputError, match="same version"):
        run(pond(), tmp_path, client=client, overwrite=True)
    assert contents(tmp_path) == before


def test_cancelled_work_ends_the_run_with_advice(client, monkeypatch):
    def cancelled(*arguments, submit=client.submit, **options):
        future = submit(*arguments, **options, resources={"that no worker has": 1})
        future.cancel()
        return future

    monkeypatch.setattr(client, "submit", cancelled)
    with pytest.raises(ConnectionError, match="--resume"):
        run(pond(), client=client)


def test_a_worker_killed_midway_changes_nothing(client, request, monkeypatch):
    here = run(pond(SWEPT), workers=1)
    request.getfixturevalue("short_tasks")
    victims, appends, append = list(client.run(os.getpid).values()), [], Writer.append

    def kill_a_worker_midway(*arguments):
        appends.append(append(*arguments))
        if len(appends) == 10:
            psutil.Process(victims.pop()).kill()

    monkeypatch.setattr(Writer, "append", kill_a_worker_midway)
    there = run(pond(SWEPT), client=client)
    assert len(victims) == 1
    assert_same_tables(there.folder, here.folder)
    assert client.status == "running"


def test_a_scheduler_that_does_not_answer_is_explained(monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
            run(pond(), tmp_path / "out", client=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert not (tmp_path / "out").exists()


def test_a_users_model_runs_there_and_its_exception_comes_back(client, tmp_path):
    import mesa

    from abm import Results, SizeSpectrumModel

    class Cull(SizeSpectrumModel):
        def __init__(self, scenario, realisation):
            super().__init__(scenario)
            self.share = 1 / (5 - realisation)
            self.datacollector = mesa.DataCollector({"count": "count"})

        def step(self):
            super().step()
            self.agents.shuffle().select(at_most=self.share / 2).do("remove")
            self.datacollector.collect(self)

    with pytest.raises(ZeroDivisionError) as raised:
        run(pond(), tmp_path, model=Cull, client=client)
    assert "1 / (5 - realisation)" in "".join(traceback.format_exception(raised.value))
    with pytest.warns(UserWarning, match="unfinished"):
        there = Results(tmp_path).table("model_reporters")
    here = run(pond({"run.realisations": 5}), model=Cull, workers=1).table("model_reporters")
    assert len(there) >= 3 * 4
    assert there.equals(here.merge(there[["realisation", "time"]]))
