"""A real scheduler and two workers on loopback. The workers cannot see our files."""

import importlib
import json
import logging
import os
import subprocess
import sys
import threading
import time

import psutil
import pytest

from erpbench import InputError
from erpbench.engine.cluster import DaskPool
from erpbench.testing import example

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    node = tmp_path / "node"
    node.mkdir()
    processes = []
    path = filter(None, [str(node), os.environ.get("PYTHONPATH")])
    env = os.environ | {"PYTHONPATH": os.pathsep.join(path), "PYTHONDONTWRITEBYTECODE": "1"}

    def start(*arguments):
        line = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        line += ["--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(line, cwd=node, env=env, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        file = node / "scheduler.json"
        while processes[0].poll() is None and not (
            file.exists() and file.read_text().endswith("}")
        ):
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        yield address, node, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.skipif(os.name != "posix", reason="makes a symbolic link, and expects a signal")
@pytest.mark.slow
def test_scores_are_the_local_ones_though_a_worker_is_killed(cluster, run, plugin, tmp_path):
    address, node, (_, *workers) = cluster
    # On a node, the first call announces its process and waits there to be killed.
    path = plugin(
        "remote",
        "if os.path.exists('scheduler.json') and not os.path.exists('busy'):"
        " os.symlink(str(os.getppid()), 'busy'); time.sleep(300)",
    )
    path.write_text(path.read_text().replace("os.path.exists('busy')", "os.path.islink('busy')"))
    background = {name: example(seed=seed).subject.standard for seed, name in enumerate("abcd")}
    options = {"plugin": path, "background": background}
    local = run(out=tmp_path / "local", **options)

    def kill_the_busy_worker():
        while not (node / "busy").is_symlink():
            time.sleep(0.05)
        path.rename(tmp_path / "hidden.py")
        next(w for w in workers if w.pid == int((node / "busy").readlink().name)).kill()

    threading.Thread(target=kill_the_busy_worker, daemon=True).start()
    remote = run(out=tmp_path / "remote", scheduler=address, **options)
    assert sorted(worker.poll() or 0 for worker in workers) == [-9, 0]
    assert remote.problems.empty
    assert (remote.folder / "scores.csv").read_bytes() == (local.folder / "scores.csv").read_bytes()
    assert not list(node.rglob("*.zip"))

    with distributed.Client(address, set_as_default=False) as client:
        assert run(scheduler=client).scores.equals(run(out=tmp_path / "plain").scores)


@pytest.mark.slow
def test_workers_that_stay_up_run_only_the_code_of_the_key(
    cluster, run, plugin, tmp_path, monkeypatch
):
    """An installed method, with one copy here and another on the node."""
    address, node, (_, spare, _) = cluster
    spare.kill()
    here, there = plugin("lab_edited"), plugin("lab_edited", folder=node)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    module = importlib.import_module("lab_edited")

    def remote():
        return run(methods=module.Plugin, snr=0, scheduler=address)

    assert remote().estimates(method="lab_edited")["latency_ms"].max() < 600
    here.write_text(here.read_text().replace("300, 600", "900, 1000"))
    importlib.reload(module)
    (reason,) = remote().problems["reason"]
    assert reason.startswith("a worker has another version of lab_edited than")
    there.write_text(here.read_text())
    assert remote().estimates(method="lab_edited")["latency_ms"].min() > 900


@pytest.mark.slow
def test_an_interruption_frees_the_workers_and_a_lost_scheduler_is_explained(
    cluster, run, plugin, monkeypatch, caplog
):
    address, node, (scheduler, spare, _) = cluster
    spare.kill()
    path = plugin("hangs", "open(f'{os.getpid()}.pid', 'w').close(); time.sleep(300)")
    check = DaskPool._check_connection

    def once_it_hangs(action):
        def checking(*arguments, **options):
            for file in node.glob("*.pid"):
                hanging.append(psutil.Process(int(file.stem)))
                file.unlink()
                action()
            check(*arguments, **options)

        monkeypatch.setattr(DaskPool, "_check_connection", checking)
        run(methods="hangs", plugin=path, snr=0, scheduler=address)

    def interrupt():
        raise KeyboardInterrupt

    hanging = []
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    with pytest.raises(KeyboardInterrupt):
        once_it_hangs(interrupt)
    assert psutil.wait_procs(hanging, timeout=60)[1] == []
    with pytest.raises(InputError, match="connection to the Dask scheduler was lost"):
        once_it_hangs(scheduler.kill)
    assert not [record for record in caplog.records if record.exc_info]


def test_a_wrong_address_is_bad_input(run):
    with pytest.raises(InputError, match="no Dask scheduler answers at nonsense://"):
        run(scheduler="nonsense://127.0.0.1:1")
