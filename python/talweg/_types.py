"""Type aliases shared by the package."""

from typing import Literal, TypeAlias

import numpy as np

FloatArray: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.float64]]
Box: TypeAlias = tuple[FloatArray, FloatArray]
CompileMode: TypeAlias = bool | Literal["auto"]
