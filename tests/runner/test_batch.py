import os
import random
import resource
import shutil
import signal
import time
from pathlib import Path

import psutil
import pytest
from helpers import (
    CONFIGS,
    ENDLESS,
    SMALL,
    SMALL_RUNS,
    assert_same_results,
    cli,
    rows_of,
    start,
    wait_for,
)

import coagsurvey
from coagsurvey.config import case_from_keywords, read_config
from coagsurvey.runner import shards, task
from coagsurvey.store.gather import gather
from coagsurvey.store.parts import Parts
from coagsurvey.store.survey import scan


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.h5"


def finished(out):
    return scan(Parts(out)).done


def test_two_workers_give_the_same_bits_quietly(small_config, small_results, out):
    done = cli("run", small_config, "-o", out, "-j", 2)
    assert done.stdout == "" and done.stderr.count("\n") == 1 and "\r" not in done.stderr
    assert_same_results(out, small_results)
    assert sorted(path.name for path in out.parent.iterdir()) == ["out.h5", "small.yaml"]


def test_dry_run_lists_and_writes_nothing(small_config, out):
    assert len(cli("run", small_config, "-o", out, "--dry-run").stdout.splitlines()) == SMALL_RUNS
    assert list(out.parent.iterdir()) == [small_config]


def test_resume_runs_only_what_is_new(small_config, small_results, out):
    shutil.copy(small_results, out)
    before = out.stat()
    assert f"0 solved, 0 failed, {SMALL_RUNS} already" in cli("run", small_config, "-o", out).stderr
    assert (out.stat().st_ino, out.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    small_config.write_text("{mu: [0, 1], nu: 1, bins_per_decade: 12, decades: 4}")
    assert cli("run", small_config, "-o", out, "-q").stderr == ""
    assert len(finished(out)) == SMALL_RUNS + 1


def test_a_failed_run_stops_no_other_and_is_tried_again(small_config, out):
    small_config.write_text(
        "cases: [{mu: 0, nu: 1, decades: 3}, {mu: 1, nu: 1, max_seconds: 1e-6}]"
    )
    assert "failed: it ran out of time" in cli("run", small_config, "-o", out, status=1).stderr
    assert "1 done, 1 failed, 0 missing" in cli("status", out, status=1).stdout
    assert "incomplete" in rows_of(out)[1]["notes"]
    assert "1 solved" in cli("run", small_config, "-o", out, "--set", "max_seconds=99").stderr
    assert rows_of(out)[1]["t0"] == pytest.approx(1, abs=1e-4)


def test_an_exception_costs_one_run(out, monkeypatch):
    monkeypatch.setattr(task, "study_of", lambda case: 1 / 0)
    case = case_from_keywords({"mu": 0, "nu": 0})
    task.save(task.compute(task.Task(case)), Parts(out))
    gather(Parts(out))
    assert "ZeroDivisionError" in cli("status", out, status=1).stdout


def test_shards_status_and_merge(small_config, small_results, out):
    jobs = [start("run", small_config, "-o", out, "--shard", f"{i}/3", "-j", 1) for i in (1, 3)]
    assert [job.wait() for job in jobs] == [0, 0] and not out.exists()
    absent = [case.name for case in shards.shard(read_config(small_config), 2, 3)]
    assert f"0 failed, {len(absent)} missing" in cli("status", out).stdout
    assert "partial" in cli("analyze", out).stderr
    report = cli("merge", out, status=1).stdout
    assert all(f"missing {name}" in report for name in absent)
    cli("run", small_config, "-o", out, "--shard", "2/3")
    cli("merge", out)
    assert_same_results(out, small_results)


def test_shards_partition_evenly_in_any_order():
    cases = read_config(CONFIGS / "fig1.yaml")
    shares = [shards.shard(cases, index, 7) for index in range(1, 8)]
    assert sorted(case.name for share in shares for case in share) == sorted(c.name for c in cases)
    loads = [sum(case.solver.cost for case in share) for share in shares]
    assert max(loads) < 1.05 * min(loads)
    assert shards.shard(cases[::-1], 3, 7) == shares[2]
    assert shards.shard(cases, 100, 100) == []


def test_two_whole_runs_at_once(small_config, small_results, out):
    other = out.with_name("other.yaml")
    other.write_text(SMALL.replace("  - {mu: 1/3, nu: 2}\n", ""))
    small_config.write_text(SMALL.replace("  - {kernel: brownian-free}\n", ""))
    jobs = [start("run", config, "-o", out, "-j", 1) for config in (small_config, other)]
    assert [job.wait() for job in jobs] == [0, 0]
    assert not Parts(out).folder.exists()
    assert_same_results(out, small_results)


def test_kills_lose_nothing(small_config, small_results, out):
    """scripts/stress.py does this fifty times."""
    generator, kept = random.Random(4), set()
    for _ in range(4):
        job = start("run", small_config, "-o", out, "-j", 1, start_new_session=True)
        wait_for(lambda job=job, kept=kept: job.poll() is not None or finished(out) != kept)
        time.sleep(generator.uniform(0, 0.05))
        if job.poll() is None:
            os.killpg(job.pid, signal.SIGKILL)
        job.wait()
        assert kept <= (kept := {run.name for run in coagsurvey.load(out)})
    cli("run", small_config, "-o", out)
    assert_same_results(out, small_results)


def start_endless(config, out):
    """A survey with one run finished and one under way. Returns it and its workers."""
    config.write_text(f"cases: [{ENDLESS}, {{mu: 0, nu: 0, decades: 2}}]")
    job = start("run", config, "-o", out, "-j", 2)
    wait_for(lambda: finished(out))
    return job, psutil.Process(job.pid).children()


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_keeps_the_finished_runs_and_leaves_no_worker(small_config, out, number):
    job, workers = start_endless(small_config, out)
    job.send_signal(number)
    messages = job.communicate(timeout=30)[1]
    if number != signal.SIGKILL:
        assert job.returncode == 130 and "Interrupted" in messages and "Traceback" not in messages
    assert len(workers) == 2
    wait_for(lambda: all(map(gone, workers)), seconds=30)
    assert "1 done, 0 failed, 1 missing" in cli("status", out).stdout


def test_a_dead_worker_costs_its_own_run(small_config, out):
    small_config.write_text(f"cases: [{ENDLESS}, {{mu: 0, nu: 0, decades: 2}}]")
    job = start("run", small_config, "-o", out, "-j", 1)
    (worker,) = wait_for(
        lambda: [c for c in psutil.Process(job.pid).children() if c.cpu_times().user > 0.2]
    )
    worker.kill()
    assert "worker process died (signal 9" in job.communicate(timeout=60)[1]
    assert job.returncode == 1
    assert "1 done, 1 failed, 0 missing" in cli("status", out, status=1).stdout


@pytest.mark.parametrize("limit", [20_000, 200_000])  # too small for a run, and for the whole
def test_a_full_disk_is_named_and_loses_nothing(small_config, small_results, out, limit):
    def restrict():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    failed = cli("run", small_config, "-o", out, status=2, preexec_fn=restrict)
    assert "disk or a quota is full" in failed.stderr
    assert len(finished(out)) == (SMALL_RUNS if limit > 100_000 else 0)
    cli("run", small_config, "-o", out)
    assert_same_results(out, small_results)


@pytest.mark.parametrize("folder", ["absent", "/proc"])
def test_an_unwritable_folder_is_refused_before_computing(small_config, folder):
    small_config.write_text(ENDLESS)
    output = small_config.parent / Path(folder) / "out.h5"
    assert "cannot write" in cli("run", small_config, "-o", output, status=2).stderr


@pytest.mark.parametrize("option", [("--shard", "0/2"), ("--shard", "3/2"), ("-j", "0")])
def test_bad_options(small_config, option):
    assert option[0] in cli("run", small_config, *option, status=2).stderr


def test_examples():
    assert "fig1 " in cli("example").stdout
    assert cli("example", "table1").stdout == (CONFIGS / "table1.yaml").read_text()
    assert "did you mean 'fig1'" in cli("example", "fig", status=2).stderr
