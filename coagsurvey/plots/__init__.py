"""The figures of `coagsurvey plot` and `coagsurvey report`.

They show stored *runs*, each of which is one solution of the coagulation equation, and their
analysis. A *survey* is all the runs of one config. No result depends on a figure, so its look may
be changed. Users' scripts depend on the names of the kinds of figure, so those must not change.
The figures must need no screen, and so use none of pyplot's global state.

| Module | Job |
|---|---|
| `catalogue.py` | The kinds of figure, and the runs that each of them suits |
| `drawing.py` | Divides a survey's runs among the figures, and draws those on several cores |
| `render.py` | Turns one figure into the bytes of an image |
| `files.py` | `coagsurvey plot`, which writes the images into a folder |
| `plotted_run.py` | `PlottedRun`: one run, as a drawing function receives it |
| `style.py`, `legends.py`, `sweeps.py` | The shared look, the runs' labels, and the axes of maps |

The other modules hold the *drawing functions*. Each of those takes an empty matplotlib figure and
a list of `PlottedRun`. To add a figure, write such a function and list it in `catalogue.py`.

| Module | Its figures show |
|---|---|
| `evolution.py` | One spectrum, or size distribution n(m), at several times |
| `shapes.py` | The self-similar spectra of several runs, beside the theory |
| `plane.py` | Results against the kernel's exponents |
| `sizes.py` | Size distributions in physical units |
| `measured.py` | A model beside measurements |
| `open_systems.py` | Systems with sources, sinks or fragmentation |
| `finite.py` | Systems of finitely many particles |
| `diagnostic.py` | The data from which a run's exponents were measured |
"""
