"""Bring the docs' tables of keys, kernels, fields and datasets up to date.

.venv/bin/python scripts/tables.py [--check]
"""

import re
import sys

from environment import ROOT

from coagsurvey.tables.reference import reference_tables

if __name__ == "__main__":
    stale, tables = [], reference_tables()
    for page in sorted((ROOT / "docs").glob("*.md")):
        old = page.read_text(encoding="utf-8")
        new = re.sub(
            r"(<!-- generated: (\w+) -->\n)(\|.*\n)*",
            lambda found: found[1] + tables.pop(found[2]) + "\n",
            old,
        )
        if new != old and "--check" in sys.argv:
            stale.append(page.name)
        elif new != old:
            page.write_text(new, encoding="utf-8")
    if stale or tables:
        sys.exit(f"Out of date: {', '.join([*stale, *tables])}. Run scripts/tables.py.")
