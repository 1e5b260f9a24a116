import io
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import joblib
import pandas as pd
import parallel_tasks as tasks
import psutil
import pytest
import sklearn
from small_panels import small_panel

import panelform as pf
from panelform import parallel
from panelform.parallel import parallel_map, spawn_seeds


@pytest.mark.slow
def test_workers_give_the_serial_numbers_on_one_thread_each():
    seeds = spawn_seeds(3, 8)
    serial = parallel_map(tasks.describe_worker, 1.0, seeds)
    with joblib.parallel_config(backend="loky", inner_max_num_threads=2):
        spread = parallel_map(tasks.describe_worker, 1.0, seeds, n_jobs=2)
    draws, processes, threads = zip(*spread, strict=True)
    assert list(draws) == [draw for draw, _, _ in serial]
    assert {process for _, process, _ in serial} == {os.getpid()}, "small work starts no worker"
    assert os.getpid() not in processes
    assert set(threads) == {1}


@pytest.mark.slow
def test_long_work_moves_to_workers_by_itself(monkeypatch):
    monkeypatch.setattr(parallel, "_SECONDS_WORTH_WORKERS", 0.01)
    monkeypatch.setattr(parallel, "_SECONDS_OF_IMPORTS", 0.0)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    processes = parallel_map(tasks.report_process, None, range(6))
    assert processes[0] == os.getpid() != processes[-1]


@pytest.mark.slow
def test_warnings_and_errors_come_back_from_workers():
    with pytest.warns(pf.PanelformWarning, match="from a worker"):
        assert parallel_map(tasks.complain, None, range(4), n_jobs=2) == [0, 1, 2, 3]
    with pytest.raises(pf.DataError, match="from a worker"):
        parallel_map(tasks.complain, 2, [0, 2], n_jobs=2)


def test_progress_is_drawn_only_on_request_outside_a_terminal(capsys):
    parallel_map(tasks.complain, None, [0, 2], label="folds")
    assert not capsys.readouterr().err
    parallel_map(tasks.complain, None, [0, 2], label="folds", progress=True)
    assert "folds" in capsys.readouterr().err


@pytest.mark.parametrize(
    "backend", ["sequential", "threading", pytest.param("multiprocessing", marks=pytest.mark.slow)]
)
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_every_backend_runs_closures_under_scikit_learns_settings(backend):
    def task(shared, number):
        return shared + number, sklearn.get_config()["transform_output"]

    settings = sklearn.config_context(transform_output="pandas")
    with settings, joblib.parallel_config(backend=backend, n_jobs=2):
        assert parallel_map(task, 10, range(3)) == [(10 + k, "pandas") for k in range(3)]


@pytest.mark.parametrize("progress", [None, True])
def test_a_program_without_a_console(monkeypatch, progress):
    closed = io.StringIO()
    closed.close()
    for stream in (None, closed):
        monkeypatch.setattr(sys, "stderr", stream)
        assert parallel_map(tasks.complain, None, [0, 2], progress=progress) == [0, 2]


def wait_for(condition):
    deadline = time.monotonic() + 50
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.slow
def test_ctrl_c_stops_the_workers(tmp_path):
    program = (
        "import signal, sys, parallel_tasks; from panelform.parallel import parallel_map;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "parallel_map(parallel_tasks.sleep_in_view, sys.argv[1], range(9), n_jobs=2)"
    )
    command = [sys.executable, "-c", program, str(tmp_path)]
    with subprocess.Popen(command, cwd=Path(tasks.__file__).parent, stderr=subprocess.PIPE) as run:
        wait_for(lambda: len(list(tmp_path.iterdir())) == 2)
        run.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in run.communicate(timeout=50)[1]
    wait_for(lambda: not any(psutil.pid_exists(int(file.name)) for file in tmp_path.iterdir()))


@pytest.fixture(scope="module")
def cluster():
    from distributed import Client, LocalCluster

    # Without a free port of its own, its HTTP server collides with another test's cluster.
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local) as client,
    ):
        yield client


@pytest.mark.slow
def test_dask_workers_do_not_receive_the_data_with_each_batch(cluster, tmp_path):
    with joblib.parallel_config(backend="dask"):
        processes = parallel_map(tasks.report_process, tasks.Traveller(tmp_path / "log"), range(40))
    assert os.getpid() not in processes
    arrivals = Counter(map(int, (tmp_path / "log").read_text().split()))
    # There are 20 batches. Once is usual, but Dask may move a task or drop a copy and send it anew.
    assert all(1 <= arrivals[process] <= 3 for process in set(processes))


@pytest.mark.slow
def test_dask_gives_the_serial_numbers_also_when_a_worker_is_killed(cluster, tmp_path):
    marker, home, fatal_seed = str(tmp_path / "killed"), os.getpid(), spawn_seeds(0, 12)[6]

    def design(seed):
        if seed == fatal_seed:
            tasks.kill_worker_once(marker, home)
        return small_panel(seed=seed)

    def run():
        draws = pf.monte_carlo(design, "y ~ x | id", 0.0, n_draws=12).draws
        fit = pf.fit("y ~ x + z | id + t", small_panel(40, 4), learner="lasso")
        return draws.drop(columns="seconds"), fit.tidy()

    serial = run()
    with joblib.parallel_config(backend="dask"):
        on_cluster = run()
    assert os.path.exists(marker)
    for ours, expected in zip(on_cluster, serial, strict=True):
        pd.testing.assert_frame_equal(ours, expected, check_exact=True)
