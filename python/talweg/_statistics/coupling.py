"""Missing responses, for a model whose value at one point depends on the other points."""

from collections.abc import Callable
from typing import Any

import numpy as np

from talweg._types import FloatArray


class AllRows:
    """Stands for the predictors `kept`, and has the model run on the `whole` of them."""

    def __init__(self, whole: Any, keep: Any, kept: Any) -> None:
        self.whole, self.keep, self.kept = whole, keep, kept


def kept_rows(x: Any) -> Any:
    return x.kept if type(x) is AllRows else x


def couples_rows(predict: Callable[[Any, Any], Any], x: AllRows, vector: FloatArray) -> bool:
    """Whether leaving rows out changes the model's values in the others, as in a running sum."""

    def values(predictors: Any) -> FloatArray | None:
        try:
            with np.errstate(all="ignore"):
                return np.asarray(predict(predictors, vector.copy()), dtype=np.float64)
        except Exception:  # If the model fails on both, its first real call raises this again.
            return None

    among_all, alone = values(x), values(x.kept)
    if among_all is None or not np.isfinite(among_all).all():
        return False
    if alone is None or alone.shape != among_all.shape:
        return True
    return not np.allclose(alone, among_all, rtol=1e-12, atol=0)
