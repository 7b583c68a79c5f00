"""The figures. They need no screen, and use none of pyplot's global state.

| Module | Job |
|---|---|
| `catalogue.py` | The kinds of figure, and the runs that each of them suits |
| `sheets.py` | Divides a survey's runs among the figures, and draws those on several cores |
| `render.py` | Turns one figure into the bytes of an image |
| `files.py` | `coagsurvey plot`, which writes the images into a folder |
| `style.py`, `sweeps.py` | What the drawing functions share |

The other modules hold the drawing functions.
"""
