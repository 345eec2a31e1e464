"""Names for the array types in annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[Any]  # an array with named fields
Record: TypeAlias = Any  # one element of such an array
Real: TypeAlias = Any  # a float in compiled code; a float or an array of them in Python
