import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coagsurvey import InputError
from coagsurvey.config import read_config

CLEAN = """# résumé
mu: [-1/2, 0.25]
nu: 1
bins_per_decade: 20
decades: 6
n_min: 1e-25
stepper: paper
delta_m: 0.02
"""


def names(folder, content, *assignments):
    path = folder / "c.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [case.name for case in read_config(path, assignments)]


@pytest.mark.parametrize(
    "variant",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(CLEAN.encode(name) for name in ("utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper(),
        CLEAN.replace("mu:", "μ:").replace("nu:", "ν:"),
        CLEAN.replace("mu:", "µ:").encode("cp1252"),
        CLEAN.replace("bins_per_decade", "N_bd").replace("decades", "N_dec").replace("_m:", "_M:"),
        CLEAN.replace("-1/2", "−1/2").replace("e-25", "e−25"),
        CLEAN.replace("1e-25", "1d-25"),
        CLEAN.replace("1e-25", "1.0E-25"),
        CLEAN.replace("1e-25", "10^-25"),
        CLEAN.replace("0.02", "2%"),
        CLEAN.replace("0.25", '"0.25"').replace("20", "'20'").replace("-1/2", "“-1/2”"),
        CLEAN.replace(": ", ":\u00a0"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.replace("20", "20.0").replace("0.25", "+.25"),
        f"---\n{CLEAN}t_end: none\n---\n",
    ],
    ids=lambda _: "",
)
def test_same_runs_as_the_clean_file(tmp_path, variant):
    assert names(tmp_path, variant) == names(tmp_path, CLEAN)


BOMB = "a: &a0 [1, 1, 1, 1]\n" + "".join(
    f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]\n" for k in range(1, 15)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mu: 0\nnu: 1\ndecade: 5", "line 3: unknown key 'decade'; did you mean 'decades'"),
        ("cases:\n- mu: 0\n  nu: 1\n  nmim: 5", "line 4: .*did you mean 'n_min'"),
        ("mu: 0\nnu: 1\nstepper: papre", "line 3: .*did you mean 'paper'"),
        ("kernel: brownian-fre", "line 1: .*did you mean 'brownian-free'"),
        ("nu: 1\nmu: 0,5", "line 2: .*decimal comma"),
        ("nu: 1\nmu: [0,5, 1]", "line 2: .*decimal comma"),
        ("nu: 1\nmu: [0,5]", "line 2: .*decimal comma"),
        ("cases:\n- {nu: 1, mu: 0,5}", "line 2: .*decimal comma"),
        ("mu: 0\nnu: 1\nmu: 1", "line 3: duplicate key .*line 1"),
        ("mu: 0\nnu: 1\nμ: 1", "line 3: duplicate key"),
        ("cases:\n\t- {mu: 0, nu: 1}", "line 2: a tab"),
        ("mu:\n\nnu: 1", "line 1: mu has an empty value"),
        ("mu: []\nnu: 1", "line 1: mu has an empty list"),
        ("mu: [0\nnu: 1", "line 2: not valid YAML"),
        ("mu:0\nnu:1", "line 1: .*a space after each colon"),
        ("", "the config is empty"),
        ("mu: 0", "line 1: .*needs the key nu"),
        ("mu: yes\nnu: 1", "line 1: .*not a number"),
        ("mu: .nan\nnu: 1", "not a number"),
        ("mu: 1/0\nnu: 1", "divides by zero"),
        ("mu: 1e999\nnu: 1", "beyond the range"),
        ("mu: 0\nnu: 50", "line 2: .*outside the limits"),
        ("mu: 0\nnu: 1\ndecades: 5.5", "line 3: .*not a whole number"),
        ("mu: 0\nnu: 1\ndelta_m: 5", "did you mean 5%"),
        ("mu: 0\nnu: {from: 0, to: 1, step: 0.3333}", "line 2: .*exact fractions"),
        ("mu: 0\nnu: {from: 0, to: 1, step: 0}", "does not lead"),
        ("mu: 0\nnu: 1\nt_end: 1\ntimes: [2]", "line 4: times goes past t_end"),
        ("mu: 0\nnu: 1\ninitial: {0.5: 1}", "line 3: .*outside the limits"),
        ("mu: 0\nnu: 1\ndecades: 2\ninitial: {1e9: 1}", "line 4: .*Raise decades"),
        ("kernel: shear\nmu: 1", "line 2: no kernel here takes mu"),
        ("kernel: i^a * j^a", "line 1: .*needs a under `params`"),
        ("mu: -1/2\nnu: 1\nmethod: laplace", "line 3: .*use method: bins"),
        ("mu: 0\nnu: 2\nmethod: laplace", "use method: bins"),
        ("kernel: shear\nmethod: laplace", "use method: bins"),
        ("mu: 1\nnu: 1\nmethod: laplace\nt_end: 1.25", "line 4: .*before gelation.*method: bins"),
        ("mu: 1/3\nnu: 1\nmethod: laplace\nt_end: 4", "by t = 3.74"),
        ("mu: !!python/name:os.system\nnu: 1", "tag"),
        ("mu: 0\nnu: 1\n---\nmu: 1", "line 4: a second YAML document"),
        ("mu: &a [*a]\nnu: 1", "no finished anchor"),
        pytest.param("#" * 2**21, "limit of 1 MiB", id="size"),
        pytest.param("mu: " + "[" * 100_000, "nested deeper", id="depth"),
        pytest.param(BOMB, "aliases expanded", id="aliases"),
        ("mu: 0\nnu: {from: 0, to: 1, step: 1e-12}", "limit of 200,000 runs"),
        ("mu: &r {from: 0, to: 1, step: 1e-5}\nnu: *r", "10,000,200,001 runs"),
        ("mu: 0\nnu: 1\nN_bd: 500\nN_dec: 99", "line 4: .*10,000 bins"),
        ("mu: 5\nnu: 5\ndecades: 60", "overflow"),
    ],
)
def test_refused_with_the_line_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        names(tmp_path, text)
    assert "c.yaml" in str(refusal.value)


def test_tight_lists_are_lists(tmp_path):
    assert len(names(tmp_path, "mu: [0,1]\nnu: [1,2]\ntimes: [1,10,100]")) == 4


@pytest.mark.parametrize("assignment", ["mu", "=1", "mu=", "mu=[", "muu=1", "cases=[]"])
def test_bad_assignments_are_named(tmp_path, assignment):
    with pytest.raises(InputError, match="--set"):
        names(tmp_path, CLEAN, assignment)


PIECES = [*"[]{}:,-&*!|>'\"#%?/.\n\t 0159e", "mu", "nu", "cases", "from", "params", "<<", "kernel"]


@settings(max_examples=400)
@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.lists(st.sampled_from(PIECES), max_size=6))
def test_any_edit_gives_runs_or_a_message(tmp_path_factory, place, cut, pieces):
    text = CLEAN[:place] + "".join(pieces) + CLEAN[place + cut :]
    with contextlib.suppress(InputError):
        assert names(tmp_path_factory.getbasetemp(), text)


@given(st.binary(max_size=60))
def test_any_bytes_give_a_message(tmp_path_factory, content):
    with pytest.raises(InputError, match="c.yaml"):
        names(tmp_path_factory.getbasetemp(), content)
