"""Checks a kernel before any run starts, and measures what a Case records of it."""

import hashlib
from functools import lru_cache, partial
from typing import Any

import numpy as np

from coagsurvey.case import Params
from coagsurvey.errors import InputError
from coagsurvey.grid import Grid
from coagsurvey.kernels.exponents import measure_exponents
from coagsurvey.kernels.kernel import Kernel
from coagsurvey.kernels.named import FAMILIES

_MOST_MASSES = 1000  # a longer grid is checked on a sample of its logarithmic bins


def examine(kernel: Any, params: Params, grid: tuple[int, int]) -> dict[str, Any]:
    """The kernel's fields of a Case. `kernel` is a name, a formula or a Python function."""
    if not callable(kernel):
        return _examine_text(kernel, params, grid)
    function = partial(kernel, **dict(params))
    masses = np.geomspace(1, 1e12, 25)
    try:
        built = Kernel("function", params, function)
        sample = built.unchecked(masses[:, None], masses[None, :])
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"the kernel must take two NumPy arrays and broadcast: {error}") from error
    # The function has no text, so its values go into the run's name.
    label = f"function {hashlib.sha256(sample.tobytes()).hexdigest()[:12]}"
    return _describe(built, label, params, grid) | {"function": function}


@lru_cache(maxsize=1024)
def _examine_text(text: str, params: Params, grid: tuple[int, int]) -> dict[str, Any]:
    return _describe(Kernel(text, params), text, params, grid)


def _describe(kernel: Kernel, label: str, params: Params, grid: tuple[int, int]) -> dict[str, Any]:
    bins = Grid.lattice(*grid)
    stride = bins.per_decade if label in FAMILIES else 1 + bins.size // _MOST_MASSES
    masses = [bins.mass[: bins.per_decade], bins.mass[bins.per_decade :: stride]]
    kernel.check_on(np.concatenate([*masses, bins.edges[bins.size : bins.size + 1]]))
    return {"kernel": label, "params": params} | measure_exponents(kernel)._asdict()
