"""Tests the bins' error bars against the Laplace method, over random gelling pairs.

    .venv/bin/python scripts/error_bars.py [SEED]

About a minute. It exits with 1 if a value is more than two bars from the Laplace one.
"""

import random
import statistics
import sys
import tempfile
from pathlib import Path

from measuring import command_cost

from coagsurvey.analysis import analyze_solutions
from coagsurvey.analysis.compare import AGREEMENT, separation
from coagsurvey.store.survey import open_survey

PAIRS, LOWEST_LAMBDA, DECADES = 60, 1.1, (10, 19, 35)


def random_pairs(seed: int) -> list[tuple[float, float]]:
    """Uniform over the triangle, with about one in five on its edge nu = 1."""
    generator, pairs = random.Random(seed), set()
    while len(pairs) < PAIRS:
        mu, nu = round(generator.random(), 4), min(round(generator.uniform(0.5, 1.06), 4), 1)
        if mu <= nu and mu + nu >= LOWEST_LAMBDA:
            pairs.add((mu, nu))
    return sorted(pairs)


def main(seed: int) -> int:
    blocks = [
        f"- {{mu: {mu}, nu: {nu}, {rest}}}"
        for mu, nu in random_pairs(seed)
        for rest in ("method: laplace", f"decades: {list(DECADES)}")
    ]
    with tempfile.TemporaryDirectory() as folder:
        config, out = Path(folder) / "pairs.yaml", Path(folder) / "out.h5"
        config.write_text("\n".join(["cases:", *blocks]))
        command_cost("run", config, "-o", out)
        rows = analyze_solutions(open_survey(out).solutions())
    truths = {(row["mu"], row["nu"]): row for row in rows if row["method"] == "laplace"}
    print("decades  field  given   miss in bars: median, worst   worst miss   widest bar")
    worst = 0.0
    for decades in DECADES:
        for name in ("tau", "sigma", "t0"):
            pairs = [
                (r, truths[r["mu"], r["nu"]]) for r in rows if r["decades"] == decades and r[name]
            ]
            gaps = [separation(row, truth, name) for row, truth in pairs]
            units = [row[name] if name == "t0" else 1 for row, _ in pairs]
            miss = max(abs(r[name] - t[name]) / u for (r, t), u in zip(pairs, units, strict=True))
            bar = max(r[f"{name}_err"] / u for (r, _), u in zip(pairs, units, strict=True))
            spread = f"{statistics.median(gaps):22.2f} {max(gaps):6.2f}"
            print(f"{decades:7}  {name:5}  {len(pairs):5}  {spread} {miss:12.1e} {bar:12.1e}")
            worst = max(worst, *gaps)
    bars = [
        row[f"{n}_err"] / (row[n] if n == "t0" else 1)
        for row in truths.values()
        for n in ("tau", "sigma", "t0")
    ]
    print(f"The widest Laplace bar is {max(bars):.1e}. For t0, misses and bars are relative.")
    return int(worst > AGREEMENT)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 1))
