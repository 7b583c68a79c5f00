"""The direction of the imports, and what follows from the declarations."""

import ast
import graphlib
import json
import re
import subprocess
import sys
from collections import Counter

import jsonschema
import pytest
from helpers import CONFIGS, ROOT, cli
from ruamel.yaml import YAML

from coagsurvey.methods import METHODS
from coagsurvey.processes import PROCESSES

# A package imports only from those before it.
LAYERS = "version core parsing kernels spectra problem processes methods config store analysis "
LAYERS += "runner tables plots report fitting validation cli"
PACKAGE = ROOT / "coagsurvey"
SOURCES = [path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCES
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    layers = LAYERS.split()
    for path in SOURCES:
        own = path.relative_to(PACKAGE).parts[0]
        for module in imported(path):
            if module.startswith("coagsurvey."):
                assert layers.index(module.split(".")[1]) <= layers.index(own), (path, module)
            assert not module.startswith("numba") or own == "methods", path


def test_no_modules_import_each_other_even_inside_a_function():
    graph = {name: set(imported(path)) & set(MODULES) for name, path in MODULES.items()}
    assert len([*graphlib.TopologicalSorter(graph).static_order()]) == len(SOURCES)


def files_with(pattern):
    return {str(p.relative_to(PACKAGE)) for p in SOURCES if re.search(pattern, p.read_text())}


def test_numbas_private_api_is_in_one_file():
    private = r"numba\.core|targetctx|\.overloads|call_conv|make_array|_nrt\b|\._getvalue"
    assert files_with(private) == {"methods/compiled/internals.py"}


def test_a_class_name_has_one_meaning():
    names = [n for path in SOURCES for n in re.findall(r"(?m)^class ([A-Z]\w*)", path.read_text())]
    assert [name for name, count in Counter(names).items() if count > 1] == []


@pytest.mark.parametrize("process", PROCESSES)
def test_only_its_description_and_its_term_know_a_process(process):
    name = process.keys[0].name
    found = files_with(
        rf"""import .*\b{process.__name__}\b|(==|!=) "{name}"|"{name}" in |problem\.{name}\b"""
    )
    assert found <= {
        "processes/__init__.py",
        f"processes/{name}.py",
        f"methods/bins/terms/{name}.py",
    }


def test_nothing_tests_a_methods_name():
    names = "|".join(METHODS)
    comparison = re.compile(rf"""(==|!=| in) \(?"({names})"|"({names})": |\["({names})"\]""")
    assert [path.name for path in SOURCES if comparison.search(path.read_text())] == []


def test_the_docs_tables_are_current():
    done = subprocess.run([sys.executable, ROOT / "scripts/tables.py", "--check"])
    assert done.returncode == 0


def test_a_dry_run_imports_no_heavy_library():
    script = "import sys, pathlib, coagsurvey.config as c; c.read_config(pathlib.Path(sys.argv[1]))"
    command = [sys.executable, "-c", f"{script}; print(*sys.modules)", CONFIGS / "fig1.yaml"]
    modules = subprocess.check_output(command, text=True).split()
    assert "coagsurvey.methods" in modules and not {"numpy", "pint"} & set(modules)


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(cli("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_the_schema_accepts_the_shipped_configs(validator, path):
    validator.validate(json.loads(json.dumps(YAML(typ="safe").load(path))))


@pytest.mark.parametrize(
    "config",
    [{"decade": 5}, {"cases": [{"muu": 0}]}, {"mu": 9}, {"stepper": "papre"}, {"nu": {"form": 1}}],
)
def test_the_schema_rejects_mistakes(validator, config):
    assert not validator.is_valid(config)
