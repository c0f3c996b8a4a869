"""The result of a solve."""

from typing import Any

from talweg._results.reason import REASONS
from talweg._storage import reduction


class OptimizeResult(dict[str, Any]):
    """A dict whose entries are also attributes.

    Beside SciPy's fields it holds `reason`, `method`, `execution`, `fallback`, `derivatives`, and
    on request `history`.

    >>> import talweg
    >>> result = talweg.minimize(lambda x: (x[0] - 3) ** 2, [0.0])
    >>> result.success, result["derivatives"]
    (True, 'exact')
    """

    __module__ = "talweg"

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __delattr__(self, name: str) -> None:
        try:
            del self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __dir__(self) -> list[str]:
        return [name for name in self if isinstance(name, str)]

    def __repr__(self) -> str:
        from talweg._results.report import text_report

        return text_report(self)

    def _repr_html_(self) -> str:
        from talweg._results.report import html_report

        return html_report(self)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = dict(self)
        if isinstance(fields.get("reason"), str):
            fields["reason"] = str(fields["reason"])
        return reduction("result", fields)

    @staticmethod
    def _restore(fields: dict[str, Any]) -> "OptimizeResult":
        result = OptimizeResult(fields)
        if isinstance(reason := fields.get("reason"), str):
            result["reason"] = REASONS.get(reason, reason)
        return result


def make_result(fields: dict[str, Any]) -> OptimizeResult:
    """From a solver's fields, with `reason` as its name."""
    result = OptimizeResult(fields)
    result["reason"] = REASONS[fields["reason"]]
    return result
