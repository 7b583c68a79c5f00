"""The headings of the tables' columns: a name for the terminal, and words or a symbol to typeset.

A column holds a *field*, which is a result of the analysis such as `tau`, or a *setting*, which is
an input of the run. A field declares its own heading in `analysis/fields.py`. The settings that
have a symbol are listed here, and any other is headed by its name. `cells.py` and the report call
`heading_of`. A `Heading` has a `name` for the terminal, and `words` and a TeX `symbol` for LaTeX
and the HTML report. The kernel goes as i^mu j^nu for i << j, and its degree is lambda = mu + nu.

CSV and JSON do not use these headings, so they may be changed. But a symbol is typeset without
escaping in LaTeX, so no user's text may become one, except for a single letter. A symbol must also
keep to the little TeX that `report/typesetting.py` knows. `THEORY` is no heading: it must match the
names in the analysis, such as `tau_theory`.
"""

from coagsurvey.analysis.fields import FIELDS, VERDICTS
from coagsurvey.parsing.choice import PARAM
from coagsurvey.tables.section import Heading

# The declared column of each field, and of each result that has no error, such as `outcome`.
FIELD_COLUMNS = VERDICTS | {name: field.column for name, field in FIELDS.items()}
THEORY = "_theory"  # the ending of the field that holds a prediction

# For a gelling kernel, the spectrum goes as m^-tau, and its characteristic mass diverges as
# (t_0 - t)^(-1/sigma). The predictions of these two are a conjecture that does not hold.
# Their columns are therefore headed by the formulas, and the table gets the caption below.
CONJECTURES = {
    "tau_theory": Heading("(lam+3)/2", symbol=r"(\lambda+3)/2"),
    "sigma_theory": Heading("(lam-1)/2", symbol=r"(\lambda-1)/2"),
}
CONJECTURE_CAPTION = (
    "(lambda+3)/2 and (lambda-1)/2 are the conjectured tau and sigma. Lee (2001) showed that they "
    "fail in general, so a difference from them is no error of the run."
)

_SETTING_HEADINGS = {
    "mu": Heading("mu", symbol=r"\mu"),
    "nu": Heading("nu", symbol=r"\nu"),
    "lambda": Heading("lambda", symbol=r"\lambda"),
    "bins_per_decade": Heading("N_bd", symbol=r"N_\mathrm{bd}"),
    "n_min": Heading("n_min", symbol=r"n_\mathrm{min}"),
    "n0": Heading("n0", symbol="n_0"),
    "t_end": Heading("t_end", symbol=r"t_\mathrm{end}"),
    "fractal_dimension": Heading("fractal_dimension", symbol=r"D_\mathrm{f}"),
}


def heading_of(name: str) -> Heading:
    """Return the heading of a field, of a prediction, or of a setting such as `params.k`."""
    if name in _SETTING_HEADINGS:
        return _SETTING_HEADINGS[name]
    if name.endswith(THEORY) and name.removesuffix(THEORY) in FIELDS:
        return Heading("theory", "predicted")
    column = FIELD_COLUMNS.get(name)
    if column and (column.words or column.symbol):
        return Heading(column.short_name or name, column.words, column.symbol)
    # PARAM is "params.", the prefix of a kernel's parameter, whose name the user has chosen.
    words = name.removeprefix(PARAM).replace("_", " ").replace(".", " ")
    if len(words) == 1 and words.isascii() and words.isalpha():  # one letter is set as a symbol
        return Heading(name, symbol=words)
    return Heading(name, words)
