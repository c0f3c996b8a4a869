"""MINPACK's result fields, which take longer to compute than many a solve."""

from typing import Any

import numpy as np

from talweg._results.result import OptimizeResult

_FIELDS = {"hybr": ("fjac", "r", "qtf"), "lm": ("fjac", "ipvt", "qtf", "cov_x")}


class FactoredResult(OptimizeResult):
    """A result that gains the QR factors of the last Jacobian when one of them is first read."""

    def __init__(self, fields: dict[str, Any]) -> None:
        object.__setattr__(self, "_jacobian", fields.pop("jacobian"))
        super().__init__(fields)

    def _owes(self, name: object) -> bool:
        return self._jacobian is not None and name in _FIELDS.get(super().get("method", ""), ())

    def __missing__(self, name: str) -> Any:
        if not self._owes(name):
            raise KeyError(name)
        self._add_factors()
        return self[name]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or self._owes(name)

    def get(self, name: str, default: Any = None, /) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def __reduce__(self) -> tuple[Any, ...]:
        self._add_factors()
        return super().__reduce__()

    def _add_factors(self) -> None:
        if not self._owes("fjac"):
            return
        jacobian, size = self._jacobian, self.x.size
        if jacobian.size:
            q, r = np.linalg.qr(jacobian)
        else:
            q, r = np.full((self.fun.size, size), np.nan), np.full((size, size), np.nan)
        if self.method == "hybr":
            self.update(fjac=q.T, r=r[np.triu_indices(size)])
        else:
            fjac = np.zeros((size, self.fun.size))
            fjac[:, :size] = r.T
            inverse = np.linalg.inv(r) if self.success and r.diagonal().all() else None
            cov_x = None if inverse is None else inverse @ inverse.T
            self.update(fjac=fjac, ipvt=np.arange(size, dtype=np.int32), cov_x=cov_x)
        self["qtf"] = q.T @ self.fun
        object.__setattr__(self, "_jacobian", None)
