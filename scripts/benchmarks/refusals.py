"""How long input past a limit takes to be refused, and how much memory that needs."""

from pathlib import Path

from measuring import command_cost, report

from coagsurvey.core import limits

_MOST_SECONDS, _MOST_MEGABYTES = 2, 300
_BAD_INPUT = 2  # the exit status
_WITH_HISTORY = "kernel: c\nt_end: 1\nparams:\n  c:\n    linear: "
_WITH_FILE = "kernel: none\nt_end: 1 s\n"


def _long_histories() -> dict[str, str]:
    times = range(limits.HISTORY_ROWS + 1)
    return {
        "A history of 100,001 times": "{" + ",".join(f"{t}: 1" for t in times) + "}",
        "The same as a list of pairs": "[" + ",".join(f"[{t},1]" for t in times) + "]",
    }


def _long_lines() -> dict[str, str]:
    def filled(text: str, length: int = limits.CSV_BYTES) -> str:
        return text * (length // len(text.encode()))

    return {
        "one line of numbers": filled("1,"),
        "one line of words": filled("µm (a) "),
        "200 long lines of words": (filled("a b,c;", limits.CSV_BYTES // 201) + "\n") * 200,
    }


def _refuse(label: str, config: Path, text: str, least: float) -> None:
    config.write_text(text, encoding="utf-8")
    cost = min(command_cost("run", config, "--dry-run", status=_BAD_INPUT) for _ in range(3))
    report(
        label,
        f"{cost.seconds:.2f} s ({cost.seconds / least:.1f}x), {cost.megabytes:.0f} MB",
        f"{_MOST_SECONDS} s, {_MOST_MEGABYTES} MB",
        cost.seconds <= _MOST_SECONDS and cost.megabytes <= _MOST_MEGABYTES,
    )


def measure(folder: Path) -> None:
    config = folder / "c.yaml"
    config.write_text("mu: zero\n")
    least = min(command_cost("run", config, status=_BAD_INPUT) for _ in range(3)).seconds
    report("Refusing a config of one line (1x)", f"{least:.2f} s")
    for label, history in _long_histories().items():
        _refuse(label, config, _WITH_HISTORY + history, least)
    for label, content in _long_lines().items():
        (folder / "long.csv").write_text(content, encoding="utf-8")
        for key in ("initial", "measured"):
            text = _WITH_FILE + key + ": {file: long.csv}"
            _refuse(f"16 MiB as `{key}`, in {label}", config, text, least)
