"""`coagsurvey report`: a survey as one HTML page, which needs no network and no other file.

A *survey* is all the runs, or solutions of the coagulation equation, in one results file.

The page holds the tables of `coagsurvey analyze` and `fit`, the figures of `plot`, and the runs'
settings. It measures nothing itself. The command calls `page.write_report`. To change the page's
wording or look, edit the template or the style sheet. The page must stay self-contained, must
escape every user's text, and must keep the "generator" tag by which `page.py` knows a report.

| Module | Job |
|---|---|
| `page.py` | Gathers the tables, figures and settings, fills in the template, and writes the file |
| `settings.py` | The tables of the runs' settings |
| `typesetting.py` | Symbols and numbers as HTML |
| `template.html`, `style.css` | The page, for Jinja, which escapes any text but `Markup` |
"""
