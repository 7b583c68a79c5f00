"""Type aliases for NumPy arrays, as they are used in annotations throughout the package.

In ordinary Python code they serve only the reader and mypy. For the functions and records that
numba compiles, `methods/compiled` derives the machine types from these annotations. There the
alias must be exact: `Annotated[..., k]` declares k dimensions, and a bare alias declares one.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Matrix = Annotated[Array, 2]
Cube = Annotated[Array, 3]
IndexMatrix = Annotated[Indices, 2]
