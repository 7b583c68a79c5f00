"""`coagsurvey report`: a survey as one HTML page, which needs no network and no other file.

| Module | Job |
|---|---|
| `page.py` | Gathers the tables, figures and settings, fills in the template, and writes the file |
| `settings.py` | The tables of the runs' settings |
| `typesetting.py` | Symbols and numbers as HTML |
| `template.html`, `style.css` | The page, for Jinja, which escapes every text that it is given |
"""
