"""What Windows does otherwise, played on this platform."""

import errno
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import wait_for

from coagsurvey import InputError, load, solve
from coagsurvey.config import read_config
from coagsurvey.core import atomic
from coagsurvey.parsing import document
from coagsurvey.store.gather import gather
from coagsurvey.store.layout import file_image
from coagsurvey.store.parts import Parts

# The parent's id never changes, and workers are spawned.
ORPHAN = """
import multiprocessing, os, sys
from coagsurvey.runner import worker
os.getppid = lambda: 1
worker.FORKS, worker._CONTEXT = False, multiprocessing.get_context("spawn")

def work(path):
    open(path, "w").close()
    while True:
        pass

if __name__ == "__main__":
    child = worker.Worker(work)
    child.pipe.send(sys.argv[1])
    child.process.join()
"""


def test_a_worker_ends_with_its_parent(tmp_path):
    (tmp_path / "orphan.py").write_text(ORPHAN)
    command = [sys.executable, tmp_path / "orphan.py", tmp_path / "began"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as parent:
        wait_for((tmp_path / "began").exists)
        parent.kill()
        assert parent.communicate(timeout=20)[0] == b""  # the worker has let go of the pipe too


def test_symbols_that_a_code_page_lacks_are_spelt_out():
    program = (
        "from coagsurvey.cli import console; console.set_up(); "
        "print('5 cm\\u207b\\xb3 \\xb5m \\u03c4'); console.log.info('s\\u207b\\xb9')"
    )
    variables = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-c", program], env=variables, capture_output=True)
    assert done.stdout.decode("cp1252").strip() == "5 cm-3 µm tau" and done.stderr.strip() == b"s-1"


@pytest.mark.parametrize("refusals", [2, 99])
def test_an_output_that_another_program_has_open(tmp_path, monkeypatch, refusals):
    parts, replace, tries = Parts(tmp_path / "out.h5"), Path.replace, []
    parts.output.write_bytes(file_image())
    run = solve(mu=0, nu=0, decades=1)
    parts.add_run(run.name, file_image(run))

    def held(new, path):
        tries.append(path)
        if len(tries) <= refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(new, path)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(atomic, "_PAUSES", (0, 0, 0))
    if refusals > 3:
        with pytest.raises(InputError, match="another program has it open.*runs are kept"):
            gather(parts)
    else:
        gather(parts)
    assert [each.name for each in load(parts.output)] == [run.name]


@pytest.mark.parametrize("path", [r"C:\Users\me\scans.txt", r"C:\data\new.txt", r"runs\temp.csv"])
def test_backslashes_in_double_quotes(tmp_path, path):
    (tmp_path / "c.yaml").write_text(f'kernel: none\ninitial: {{file: "{path}"}}')
    with pytest.raises(InputError, match="line 2: .*put a path in single quotes"):
        read_config(tmp_path / "c.yaml")


def test_a_long_config_reads_the_same_with_either_parser(monkeypatch):
    def as_tuples(node):
        children = node.items or [each for pair in node.pairs or () for each in pair]
        return node.where, node.text, node.span, [as_tuples(child) for child in children]

    draw = random.Random(0)
    rows = "".join(f"    {k} s: {draw.random():.3f} µm  # °C\n" for k in range(300))
    texts = [f"a: &a [1,2, '3']\nb: *a\nparams:\n  linear:\n{rows}c: {{file: x/y.csv}}\n"]
    texts.append("c: {file: example:y.csv, d:1}\n")
    plain = [as_tuples(document.parse_yaml(text, "c")) for text in texts]
    monkeypatch.setattr(document, "_LONG_TEXT", 0)
    assert [as_tuples(document.parse_yaml(text, "c")) for text in texts] == plain
