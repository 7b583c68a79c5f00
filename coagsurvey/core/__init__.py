"""The records and small tools that every other package shares. It imports from none of them.

| Subject | Modules |
|---|---|
| The result of solving one problem, called a run | `solution`, `diagnostics`, `stops` |
| What follows directly from its arrays | `predicates`, `contents`, `diameters`, `tail` |
| A measured value with its error, or why none is given | `estimate`, `reasons` |
| The kernel's exponents, and the mass bins | `regime`, `grid` |
| Physical units | `dimensions`, `scales`, `material`, `display_units` |
| Times, and parameters that depend on time | `clock`, `timed` |
| The user's input, and messages about it | `limits`, `errors`, `words` |
| Utilities | `arrays`, `atomic`, `progress`, `shipped` |

Keep this file free of imports. Reading a config uses some of these modules, and must not pay for
loading NumPy, which others of them need.
"""
