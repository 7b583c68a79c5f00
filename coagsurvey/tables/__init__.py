"""Results as tables: for the terminal, LaTeX, CSV, JSON and xarray. Nothing is measured here.

A table for people is made in two steps. It is first arranged as a `Section`, whose cells are
finished text. The terminal, LaTeX and the HTML report then each typeset that in their own way.
The layout of those may be changed. Users' scripts depend on the names in CSV, JSON and xarray, so
those must not change. A *run* is one solution of the equation, and its *settings* are its inputs.

| Module | Job |
|---|---|
| `section.py` | The `Section` |
| `results.py`, `fits.py` | Arrange the results of `coagsurvey analyze`, and of `coagsurvey fit` |
| `labels.py` | Decides which settings a table shows |
| `headings.py`, `cells.py`, `notation.py` | A column's heading, its cells, and one number |
| `terminal.py`, `latex.py` | Typeset a `Section` |
| `formats.py` | The choices of `coagsurvey analyze --format` |
| `export.py`, `scaling_functions.py` | The rows of `coagsurvey export` |
| `dataset.py` | The `xarray.Dataset` of `coagsurvey.summary` |
| `listings.py` | The lists of runs from `run --dry-run`, `status` and `merge` |
| `reference.py` | The generated tables of the docs |
"""
