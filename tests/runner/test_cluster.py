"""Against a real scheduler and workers on loopback."""

import json
import os
import subprocess
import sys

import distributed
import pytest
from helpers import assert_same_results, cli, start, wait_for

import coagsurvey


@pytest.fixture
def dask(tmp_path):
    processes = []
    (tmp_path / "elsewhere").mkdir()

    def launch(*arguments, env=None):
        command = [sys.executable, "-m", "dask", *map(str, arguments), "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        processes.append(subprocess.Popen(command, cwd=tmp_path / "elsewhere", env=env, **quiet))
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()
        process.wait()


def scheduler(dask, folder, env=None):
    contact = folder / "scheduler.json"
    dask("scheduler", "--port", 0, "--scheduler-file", contact, env=env)
    wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    return json.loads(contact.read_text())["address"]


def test_same_bits_with_a_worker_killed_on_the_way(dask, small_config, small_results, tmp_path):
    address = scheduler(dask, tmp_path)
    doomed = dask("worker", address, "--nthreads", 1, "--no-nanny")
    # The output's path is relative, and means nothing in the workers' folder.
    job = start("run", small_config, "-o", "out.h5", "--scheduler", address, cwd=tmp_path)
    with distributed.Client(address, set_as_default=False) as client:
        wait_for(lambda: any(client.processing().values()))
    doomed.kill()
    dask("worker", address, "--nthreads", 2, "--no-nanny")
    messages = job.communicate(timeout=120)[1]
    assert job.returncode == 0, messages
    assert_same_results(tmp_path / "out.h5", small_results)
    assert not list((tmp_path / "elsewhere").glob("out.h5*"))

    finite = {"mu": 0, "nu": 1, "method": "montecarlo", "n0": 2e5, "realizations": 60}
    (config := tmp_path / "finite.yaml").write_text(str(finite))
    cli("run", config, "-o", tmp_path / "finite.h5", "--scheduler", address)
    (spread,), whole = coagsurvey.load(tmp_path / "finite.h5"), coagsurvey.solve(**finite)
    assert spread.moments.tobytes() == whole.moments.tobytes()


def test_a_bad_address_is_named(small_config, tmp_path):
    options = ["-o", tmp_path / "out.h5", "--scheduler", "nonsense://127.0.0.1:0"]
    assert "cannot reach a Dask scheduler" in cli("run", small_config, *options, status=2).stderr


@pytest.mark.parametrize(
    ("odd_one", "source", "message"),
    [
        ("worker", "raise ImportError", "has no coagsurvey"),
        ("scheduler", "__version__ = '0.0.1'", "has coagsurvey 0.0.1"),
    ],
)
def test_another_installation_is_named(dask, small_config, tmp_path, odd_one, source, message):
    (tmp_path / "coagsurvey.py").write_text(source)
    odd = {odd_one: os.environ | {"PYTHONPATH": str(tmp_path)}}
    address = scheduler(dask, tmp_path, odd.get("scheduler"))
    if odd_one == "worker":
        dask("worker", address, "--nthreads", 1, "--no-nanny", env=odd["worker"])
    done = cli("run", small_config, "-o", tmp_path / "out.h5", "--scheduler", address, status=2)
    assert f"Dask {odd_one} at" in done.stderr and message in done.stderr
