"""Studies and backtests on local processes, and on a real Dask scheduler that loses a worker."""

import json
import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count

import pytest
from distributed import Client
from typer.testing import CliRunner

from gridhelm.adapters import cluster
from gridhelm.adapters.cluster import parallel_map
from gridhelm.models.core.errors import InputError, PlanningError
from gridhelm.scheduler.cli.main import build_app
from tests.models.studies.cases import random_hub, sized
from tests.servers import HOST, Server, wait_for

pytestmark = pytest.mark.xdist_group("dask")

DASK = [sys.executable, "-m", "dask"]
LOOPBACK_ONLY = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
SITE = """\
{version: 1, name: NAME, timezone: UTC, currency: EUR, schedule: {step: 6h, day_ahead: {step: 6h}},
 buses: {main: electricity},
 assets: {
  grid: {type: grid, bus: main, import_price: {default: 0.3, periods: [{to: "06:00", price: 0.1}]}},
  works: {type: load, bus: main, demand: DEMAND},
  battery: {type: storage, bus: main, capacity_kwh: 60, max_charge_kw: 10, max_discharge_kw: 10}}}
"""


class Scheduler(Server):
    @property
    def address(self):
        return f"tcp://{HOST}:{self.port}"

    def _command(self):
        return [*DASK, "scheduler", "--port", str(self.port), *LOOPBACK_ONLY]

    def _is_up(self):
        return self._logged("Scheduler at:")


class Worker(Server):
    def __init__(self, folder, scheduler):
        super().__init__(folder)
        self.address, self._scheduler = f"tcp://{HOST}:{self.port}", scheduler

    def _command(self):
        self.address = f"tcp://{HOST}:{self.port}"
        own = ["--worker-port", str(self.port), "--local-directory", str(self.folder), "--nthreads", "1", "--no-nanny"]
        return [*DASK, "worker", self._scheduler.address, *own, *LOOPBACK_ONLY]

    def _is_up(self):
        return self._logged("Registered to:")


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """With one worker that lasts."""
    with Scheduler(tmp_path_factory.mktemp("dask")) as server, Worker(tmp_path_factory.mktemp("dask"), server):
        yield server


@pytest.fixture
def doomed(scheduler, tmp_path):
    with Worker(tmp_path / "doomed", scheduler) as worker:
        yield worker


@contextmanager
def killed_when_busy(worker, scheduler):
    """Once it is frozen it finishes nothing, so it is sure to die holding a task."""

    def kill(observer):
        try:
            wait_for(lambda: observer.processing().get(worker.address), "the worker to be given a task")
        finally:
            worker.kill()

    with Client(scheduler.address, set_as_default=False) as observer, ThreadPoolExecutor(1) as background:
        worker.freeze()
        killing = background.submit(kill, observer)
        yield
        killing.result()


@pytest.fixture(scope="module")
def hub():
    study = random_hub(1, scenarios=21, most=5)
    return study, sized(*study, gap=1e-3)


def test_sizing_on_local_processes_gives_exactly_the_same(hub):
    study, alone = hub
    with parallel_map(processes=2) as parallel:
        assert sized(*study, gap=1e-3, parallel=parallel) == alone


def test_sizing_on_a_cluster_that_loses_a_worker_gives_exactly_the_same(hub, scheduler, doomed):
    (study, alone), rounds = hub, count(1)
    with parallel_map(scheduler.address) as parallel:

        def troubled(function, tasks):
            if next(rounds) != 2:
                return parallel(function, tasks)
            with killed_when_busy(doomed, scheduler):
                return iter(list(parallel(function, tasks)))

        assert sized(*study, gap=1e-3, parallel=troubled) == alone
    assert next(rounds) > 3


def test_a_set_of_backtests_on_a_cluster_that_loses_a_worker_gives_the_same(scheduler, doomed, tmp_path, monkeypatch):
    sites = [tmp_path / f"site{demand}.yaml" for demand in (5, 20)]
    for path, demand in zip(sites, ("5", "20"), strict=True):
        path.write_text(SITE.replace("NAME", path.stem).replace("DEMAND", demand))
    spans = ["--from", "2025-01-01", "--to", "2025-01-02", "--from", "2025-06-01", "--to", "2025-06-03"]

    def costs(*more):
        arguments = ["backtest", *map(str, sites), *spans, "--compare", "--json", *more]
        documents = json.loads(CliRunner().invoke(build_app(), arguments, catch_exceptions=False).stdout)["backtests"]
        return [(each["assets"], {name: run["cost"] for name, run in each["comparison"].items()}) for each in documents]

    with killed_when_busy(doomed, scheduler):
        on_cluster = costs("--cluster", scheduler.address)
    monkeypatch.setattr(cluster, "core_count", lambda: 1)
    assert on_cluster == costs()
    assert [by_policy["idle"] for _, by_policy in on_cluster] == pytest.approx([30, 60, 120, 240])


def test_a_tasks_error_is_raised_in_its_turn(scheduler):
    with parallel_map(scheduler.address) as parallel:
        results = parallel(int, ["1", "two", "3"])
        assert next(results) == 1
        with pytest.raises(ValueError, match="two"):
            next(results)


def test_an_address_where_no_scheduler_answers_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    with socket.socket() as silent:
        silent.bind((HOST, 0))
        place = f"{HOST}:{silent.getsockname()[1]}"
        for address in (f"tcp://{place}", f"http://{place}", " "):
            with pytest.raises(InputError, match=r"--cluster: .*tcp://HOST:8786"), parallel_map(address):
                pass


def test_a_local_worker_that_dies_once_is_replaced(tmp_path):
    dying = f"import os\nif not os.path.exists(mark := {str(tmp_path / 'died')!r}): os.mkdir(mark); os._exit(1)"
    with parallel_map(processes=2) as parallel:
        assert list(parallel(eval, ["1", f"exec({dying!r}) or 2", "3"])) == [1, 2, 3]
    assert (tmp_path / "died").exists()


def test_local_workers_that_keep_dying_are_an_error():
    with parallel_map(processes=2) as parallel, pytest.raises(PlanningError, match="died twice"):
        list(parallel(os._exit, [1, 1]))
