"""Names for the array types in annotations, and a short repr for tuples of arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]

LONGEST_SHOWN = 8


def summary(result: Any) -> str:
    """The repr of a named tuple, with the shape and the range of each long array."""

    def shown(value: Any) -> str:
        if not isinstance(value, np.ndarray) or value.size <= LONGEST_SHOWN:
            return repr(value)
        low, high = np.fmin.reduce(value, axis=None), np.fmax.reduce(value, axis=None)
        return f"<{' × '.join(map(str, value.shape))} from {low:.4g} to {high:.4g}>"

    parts = (f"{name}={shown(value)}" for name, value in result._asdict().items())
    return f"{type(result).__name__}({', '.join(parts)})"
