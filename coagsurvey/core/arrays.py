"""Names for arrays. Compiled code reads the number of dimensions from them."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Matrix = Annotated[Array, 2]
Cube = Annotated[Array, 3]
IndexMatrix = Annotated[Indices, 2]
