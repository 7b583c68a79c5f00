"""The compile cache, tried in fresh processes on a function that compiles in no time."""

import os
import shutil
import subprocess
import sys
from typing import NamedTuple

import pytest
from helpers import ROOT

from coagsurvey.methods.compiled import fingerprint

SCRIPT = """
import logging
from coagsurvey.methods.compiled.routine import Routine
from coagsurvey.methods.compiled.scratch import probe
logging.basicConfig(level=logging.INFO)
exec(__import__("os").environ.get("MEANWHILE", ""))
class Direct(Routine):
    _flags = {}
(routine := Direct("probe", probe)).load()
print(routine.dispatcher(0, 0))
"""
PROBE = """
from coagsurvey.methods.compiled.elementary import exprel_gentle
def probe(x, _):
    return exprel_gentle(1.0 * x)
"""


@pytest.fixture(autouse=True)
def package_with_a_probe(tmp_path):
    shutil.copytree(ROOT / "coagsurvey", tmp_path / "coagsurvey")
    (tmp_path / "coagsurvey/methods/compiled/scratch.py").write_text(PROBE)


def launch(folder, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "COAGSURVEY_CACHE"}
    if "HOME" not in variables:
        variables["COAGSURVEY_CACHE"] = folder / "cache"
    environment |= {name: str(value) for name, value in variables.items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], cwd=folder, env=environment, **pipes)


def outcome(process):
    """The value, and whether it had to be compiled."""
    out, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    return float(out), "Compiling" in err


def test_many_cold_starts_then_damage(tmp_path):
    processes = [launch(tmp_path) for _ in range(4)]
    assert [outcome(process)[0] for process in processes] == [1] * 4
    assert outcome(launch(tmp_path)) == (1, False)
    (entry,) = (tmp_path / "cache").iterdir()
    content = entry.read_bytes()
    entry.write_bytes(content[:500] + bytes(20) + content[520:])
    assert outcome(launch(tmp_path)) == (1, True)
    assert outcome(launch(tmp_path)) == (1, False)


UPGRADE = """
import pathlib
callee = pathlib.Path("coagsurvey/methods/compiled/elementary.py")
callee.write_text(callee.read_text().replace("return 1 + x * (1 / 2", "return 70 + x * (1 / 2"))
"""
BY_MODULE = """
from coagsurvey.methods.compiled import elementary
def probe(x, _):
    return elementary.exprel_gentle(1.0 * x)
"""


@pytest.mark.parametrize("probe", [PROBE, BY_MODULE], ids=["name", "module"])
def test_an_upgrade_under_a_live_process(tmp_path, probe):
    (tmp_path / "coagsurvey/methods/compiled/scratch.py").write_text(probe)
    assert outcome(launch(tmp_path, MEANWHILE=UPGRADE)) == (1, True)
    assert outcome(launch(tmp_path)) == (70, True)


def test_numbas_settings_count_if_they_change_the_code(tmp_path):
    assert outcome(launch(tmp_path)) == (1, True)
    assert outcome(launch(tmp_path, NUMBA_OPT=0)) == (1, True)
    assert outcome(launch(tmp_path, NUMBA_NUM_THREADS=7)) == (1, False)


def test_the_layout_of_a_nested_tuple_counts():
    def words(*members):
        inner = NamedTuple("Inner", [(name, float) for name in members])
        outer = NamedTuple("Outer", [("inner", inner)])  # noqa: UP014 - its member varies
        inner.__module__ = outer.__module__ = "coagsurvey.layouts"
        return list(fingerprint._describe(outer, []))

    assert words("a", "b") == words("a", "b") != words("b")


def test_every_routine_has_the_same_name_in_every_process():
    script = """
import gc, importlib, pkgutil, sys, coagsurvey.methods as methods
from coagsurvey.methods.compiled import fingerprint, routine
modules = sorted(m.name for m in pkgutil.walk_packages(methods.__path__, "coagsurvey.methods."))
for module in modules[:: int(sys.argv[1])]:
    importlib.import_module(module)
entries = [each for each in gc.get_objects() if isinstance(each, routine.Routine)]
print(*sorted(each.name + fingerprint.fingerprint(each.dispatcher, ()) for each in entries))
"""
    one, other = (
        subprocess.check_output([sys.executable, "-c", script, way], text=True).split()
        for way in ("1", "-1")
    )
    assert one == other and len(one) > 20


@pytest.mark.parametrize("temporary", [True, False])
def test_no_writable_home(tmp_path, temporary):
    (tmp_path / "file").touch()
    blocked = tmp_path / "file" / "below"  # which not even root can create
    variables = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "TMPDIR": tmp_path}
    if not temporary:
        variables["COAGSURVEY_CACHE"] = blocked
    assert outcome(launch(tmp_path, **variables)) == (1, True)
    assert outcome(launch(tmp_path, **variables)) == (1, not temporary)


def test_a_numba_that_saves_another_way_costs_only_the_cache(tmp_path):
    for gone in ("compiler.CompileResult._reduce", "codegen.CPUCodegen.magic_tuple"):
        meanwhile = f"from numba.core import codegen, compiler; {gone} = None"
        out, err = launch(tmp_path, MEANWHILE=meanwhile).communicate(timeout=120)
        assert float(out) == 1 and "could not be saved" in err
