"""On a real Dask cluster of this machine's own, bound to loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scenes import NOISY, noised

from dtvcli.run import cluster as module


def local(workers):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=60
    )


@pytest.fixture(scope="module")
def cluster():
    with local(2) as running:
        yield running


def test_a_batch_is_done_by_the_workers(cli, cluster):
    for name in "abc":
        np.save(name, NOISY)
    Path("d.npy").touch()
    cli("denoise a.npy -o here.npy")
    before = cluster.scheduler.n_tasks
    results = cli("denoise a.npy b.npy c.npy d.npy -o out/ --scheduler", cluster.scheduler_address, status=1).report[
        "results"
    ]
    assert [(result["output"], result["status"]) for result in results[2:]] == [
        ("out/c.npy", "ok"),
        ("out/d.npy", "error"),
    ]
    assert cluster.scheduler.n_tasks == before + 4
    assert Path("out/b.npy").read_bytes() == Path("here.npy").read_bytes()


def test_a_worker_without_dtvcli_is_named(cli, cluster):
    np.save("a.npy", NOISY)
    with Client(cluster) as client:
        client.run(exec, "import sys, dtvcli; sys.hidden, sys.modules['dtvcli'] = dtvcli, None", {})
        try:
            assert (
                "does not have dtvcli"
                in cli("denoise a.npy -o b.npy --scheduler", cluster.scheduler_address, status=1).error
            )
        finally:
            client.run(exec, "import sys; sys.modules['dtvcli'] = sys.hidden", {})


def test_tiles_survive_a_killed_worker(cli, cluster):
    np.save("in.npy", noised(np.tile(NOISY, (8, 7))).astype(np.float32))
    command, before, killed = "denoise in.npy --max-memory 9M -o", cluster.scheduler.n_tasks, []

    def kill():
        deadline = time.monotonic() + 60
        while cluster.scheduler.n_tasks < before + 8 and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        killed.append(cluster.scheduler.n_tasks - before)

    killer = threading.Thread(target=kill)
    killer.start()
    result = cli(command, "there.npy --scheduler", cluster.scheduler_address).result
    killer.join()
    cli(command, "here.npy")
    assert killed[0] < result["tiles"]["count"]
    assert Path("there.npy").read_bytes() == Path("here.npy").read_bytes()


@pytest.mark.parametrize("lost", ["scheduler", "worker"])
def test_a_batch_that_loses_its_cluster_writes_a_true_report(cli, monkeypatch, lost):
    """The worker's one thread waits on a named pipe for good, so the batch cannot end before the loss."""
    monkeypatch.setattr(module, "WAITING", 1)
    names = [f"{index}.npy" for index in range(8)]
    for name in names:
        os.mkfifo(name) if name == "3.npy" else np.save(name, NOISY)
    quiet, processes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}, {}
    common = "--host 127.0.0.1 --dashboard-address 127.0.0.1:0 --no-dashboard --scheduler-file where.json"
    pipes = []

    def kill():
        pipes.append(os.open("3.npy", os.O_WRONLY))  # returns once the worker has come to it
        processes[lost].kill()

    try:
        for role, options in (("scheduler", "--port 0"), ("worker", "--nthreads 1 --no-nanny")):
            words = [sys.executable, "-m", f"distributed.cli.dask_{role}", *common.split(), *options.split()]
            processes[role] = subprocess.Popen(words, **quiet)
        with Client(scheduler_file="where.json", timeout=60) as client:
            client.wait_for_workers(1, timeout=60)
        threading.Thread(target=kill, daemon=True).start()
        address = json.loads(Path("where.json").read_text())["address"]
        outcome = cli("zigzag -o out/ --junit r.xml --scheduler", address, names, status=1)
    finally:
        for process in processes.values():
            process.kill()
            process.wait()
        for pipe in pipes:
            os.close(pipe)
    results = outcome.report["results"]
    assert [result["input"] for result in results] == names
    assert outcome.report["summary"]["ok"] >= 2  # or the fourth would not have been sent
    assert "may or may not" in results[3]["error"]
    assert "not started" in results[7]["error"]
    for result in results:
        if "may or may not" not in result.get("error", ""):
            assert Path(result["output"]).exists() == (result["status"] == "ok")
    assert address in outcome.error
    assert f'errors="{outcome.report["summary"]["error"]}"' in Path("r.xml").read_text()


def test_no_workers_no_scheduler_and_no_dask(cli, monkeypatch):
    np.save("a.npy", NOISY)
    monkeypatch.setattr(module, "WAITING", 0.3)
    command = "denoise a.npy -o b.npy --scheduler"
    with local(0) as empty:
        assert "no workers" in cli(command, empty.scheduler_address, status=1).error
    monkeypatch.setattr(module, "CONNECTING", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert "no Dask scheduler answers" in cli(command, f"tcp://127.0.0.1:{deaf.getsockname()[1]}", status=1).error
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert ".[cluster]" in cli(command, f"tcp://127.0.0.1:{deaf.getsockname()[1]}", status=2).error
