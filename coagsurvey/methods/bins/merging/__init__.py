"""The coagulation term of the sectional method: the mass fluxes that mergers cause between bins.

The scheme is that of Lee (2001), section 3. The unknowns are the masses M_k in the bins. The first
bins may be *linear*, with one whole mass each, and the others are *logarithmic*. In a merger of the
bins i <= j, the lighter particle has its bin's central mass m_i, and the heavier is drawn from a
power law across bin j. The products then fall into at most two neighbouring bins.

The pairs of bins are of four kinds, each with its own tables and its own compiled routine:

| Kind | The pair | Tables | Fluxes |
|---|---|---|---|
| Linear | Two linear bins | `near_setup.py` | `near.py` |
| Junction | A linear and a logarithmic bin, unless they are far | `near_setup.py` | `near.py` |
| Near | Two logarithmic bins, unless they are far | `near_setup.py` | `near.py` |
| Far | m_i is at most the width of bin j | `far_setup.py` | `far.py`, `far_general.py` |

`terms.py` is the entry point, `pairs.py` defines the tables, and `jacobian.py` has the derivatives
for the stiff stepper. Every pair must be counted by exactly one kind, and whatever mass one bin
loses another must gain. `tests/all_pairs.py` has the plain sum over all pairs, as a reference.
"""
