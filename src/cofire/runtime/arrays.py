"""Short names for array types."""

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeAliasType

# Unlike a plain alias, a TypeAliasType keeps its name in `help` and `inspect.signature`.
FloatArray = TypeAliasType("FloatArray", NDArray[np.float64])
IntArray = TypeAliasType("IntArray", NDArray[np.int64])
BoolArray = TypeAliasType("BoolArray", NDArray[np.bool_])
