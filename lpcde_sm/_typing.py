"""Type aliases shared by the whole package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
#: One level code per factor, which names a cell.
Key = tuple[int, ...]
Bounds = tuple[float, float]
