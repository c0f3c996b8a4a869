"""The results of batches, as short reports."""

from collections import Counter
from typing import Any, ClassVar

import numpy as np

from talweg._results.reason import REASONS
from talweg._results.result import OptimizeResult
from talweg._results.table import Report, figure, make_report, point
from talweg._statistics.parameters import Layout, by_name, intervals_by_name, labels, places
from talweg._storage import reduction

_MOST_ROWS = 10


def reason_array(names: list[str], codes: Any) -> Any:
    table = np.empty(len(names), object)
    table[:] = [REASONS.get(name, name) for name in names]
    return table[codes]


def _tally(reasons: Any) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in Counter(reasons).most_common())


class _Reported(OptimizeResult):
    _kind: ClassVar[str]

    def _report(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report()._repr_html_()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _state(self) -> dict[str, Any]:
        return dict(self)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = self._state()
        if "reason" in fields:
            codes: dict[str, int] = {}
            numbered = [codes.setdefault(reason, len(codes)) for reason in fields["reason"]]
            fields["reason"] = (list(map(str, codes)), np.array(numbered, np.int8))
        return reduction(self._kind, fields)

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> OptimizeResult:
        result = cls(fields)
        if "reason" in fields:
            result["reason"] = reason_array(*fields["reason"])
        return result


class _RowsOfEstimates(_Reported):
    _layout: Layout

    def __init__(self, *fields: Any, **more: Any) -> None:
        super().__init__(*fields, **more)
        object.__setattr__(self, "_layout", self.pop("layout"))

    def _state(self) -> dict[str, Any]:
        return {**self, "layout": self._layout}

    @property
    def names(self) -> tuple[str, ...]:
        return labels(self._layout)

    @property
    def params(self) -> dict[str, Any]:
        """Each parameter's column of `x`."""
        return {name: self["x"][:, place] for name, place in places(self._layout).items()}

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), "names", "params"]

    def _outcome(self) -> list[str]:
        failed = np.flatnonzero(~self["success"])
        lines = [f"{self['success'].size - failed.size} converged."]
        if failed.size:
            rows = ", ".join(map(str, failed[:5])) + ", ..." * (failed.size > 5)
            lines[0] += f" {failed.size} FAILED ({_tally(self['reason'][failed])}): rows {rows}."
        if self.get("fallback"):
            lines.append(f"Not compiled: {self['fallback']}")
        return lines


class ManyFits(_RowsOfEstimates):
    """What `fit_many` returns."""

    _kind = "many-fits"

    def _report(self) -> Report:
        x, errors = self["x"][self["success"]], self["stderr"][self["success"]]
        rows = [["", "Least", "Median", "Greatest", "Median std. error"]]
        for i, name in enumerate(self.names if len(x) else ()):
            known = errors[~np.isnan(errors[:, i]), i]
            spread = x[:, i].min(), np.median(x[:, i]), x[:, i].max()
            rows.append([name, *map(figure, (*spread, np.median(known) if known.size else np.nan))])
        notes = self._outcome()
        if undetermined := np.count_nonzero(np.isinf(errors).any(axis=1)):
            notes.append(f"In {undetermined} of them, the data cannot determine some parameter.")
        return make_report(f"{len(self['x'])} fits of {self['model']}", rows, *notes)


class Bootstrap(_RowsOfEstimates):
    """What `Fit.bootstrap` returns. Its statistics leave out the replicates that failed."""

    _kind = "bootstrap"

    @property
    def cov(self) -> Any:
        kept = self["x"][self["success"]]
        if len(kept) < 2:
            return np.full((kept.shape[1],) * 2, np.nan)
        return np.atleast_2d(np.cov(kept - self["estimate"], rowvar=False))

    @property
    def stderr(self) -> dict[str, Any]:
        return by_name(self._layout, np.sqrt(self.cov.diagonal()))

    def confint(self, level: float = 0.95) -> dict[str, tuple[Any, Any]]:
        """Percentile intervals by name."""
        return intervals_by_name(self._layout, *self._percentiles(level))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), "confint", "cov", "stderr"]

    def _percentiles(self, level: float) -> Any:
        from talweg._statistics.fitted import as_level

        tail, kept = (1 - as_level(level)) / 2, self["x"][self["success"]]
        if len(kept) == 0:
            return np.full((2, kept.shape[1]), np.nan)
        return np.quantile(kept, [tail, 1 - tail], axis=0)

    def _report(self) -> Report:
        columns = self["estimate"], np.sqrt(self.cov.diagonal()), *self._percentiles(0.95)
        rows = [["", "Estimate", "Std. error", "2.5%", "97.5%"]]
        rows += [[name, *map(figure, row)] for name, *row in zip(self.names, *columns, strict=True)]
        title = f"Bootstrap of {self['model']}: {len(self['x'])} replicates, by {self['resample']}"
        return make_report(title, rows, *self._outcome())


class Optima(_Reported):
    """What `multistart` returns."""

    _kind = "optima"

    def _report(self) -> Report:
        rows = [["", "Value", "Starts", "x"]]
        for rank, optimum in enumerate(self["optima"][:_MOST_ROWS], 1):
            rows.append([str(rank), figure(optimum.fun, 10), str(optimum.count), point(optimum.x)])
        more = len(self["optima"]) - _MOST_ROWS
        notes = [f"{more} more are in `optima`."] if more > 0 else []
        if failed := [run.reason for run in self["runs"] if run is not None and not run.success]:
            notes.append(f"{len(failed)} FAILED ({_tally(failed)}).")
        return make_report(self["message"], *[rows] * (len(rows) > 1), *notes)


class Comparison(_Reported):
    """What `compare` returns."""

    _kind = "comparison"

    def _report(self) -> Report:
        rows = [["Method", "Value", "Iterations", "Evaluations", "Time", "Verdict", "Agrees"]]
        for method, run in self["results"].items():
            counts = (str(run.get(name, "-")) for name in ("nit", "nfev"))
            verdict = str(run.reason) if run.success else f"FAILED: {run.reason}"
            time, agrees = f"{run.seconds * 1e3:.3g} ms", "yes" if run.agrees else "no"
            rows.append([method, figure(run.fun, 10), *counts, time, verdict, agrees])
        return make_report(self["message"], rows)
