"""A Fit as a table, with the verdict and what the reader should know before trusting it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from talweg._results.table import Report, Table, figure, make_report
from talweg._statistics.distributions import chi_square_tail, t_two_sided

if TYPE_CHECKING:
    from talweg._statistics.fitted import Fit


def summarize(fit: "Fit", correlation: bool) -> Report:
    title = "Least squares" if fit.kind == "least-squares" else "Maximum likelihood"
    tables = [_estimates(fit), _correlations(fit)] if correlation else [_estimates(fit)]
    return make_report(f"{title}: {fit.model}", *tables, *_measures(fit), *_notes(fit))


def _estimates(fit: "Fit") -> Table:
    letter = "t" if fit.errors == "residual" else "z"
    marks = {
        **dict.fromkeys(fit.fixed, "fixed"),
        **dict.fromkeys(fit.constrained, "constrained"),
        **dict.fromkeys(fit.at_bound, "on a bound"),
        **dict.fromkeys(fit.undetermined, "undetermined"),
        **dict.fromkeys(fit.runaway, "runs off"),
    }
    rows = [["", "Estimate", "Std. error", f"{letter} value", f"Pr(>|{letter}|)"]]
    columns = zip(fit.names, fit.x, fit._errors(), fit._statistics().tolist(), strict=True)
    for name, estimate, error, t in columns:
        tail = t_two_sided(t, fit._reference_dof)
        statistic = f"{t:.3f}" if abs(t) < 1e6 else figure(t, 4)
        probability = "<1e-300" if tail < 1e-300 else figure(tail, 3)
        rows.append(
            [name, figure(estimate, 7), marks.get(name, figure(error)), statistic, probability]
        )
    return rows


def _correlations(fit: "Fit") -> Table:
    rows = [["Correlation", *fit.names]]
    for name, values in zip(fit.names, fit.corr.round(3), strict=True):
        rows.append([name, *map(figure, values)])
    return rows


def _measures(fit: "Fit") -> Iterator[str]:
    if fit.sigma is not None and fit.rss is not None and fit.dof is not None:
        freedom = f"on {fit.dof} degree{'s' * (fit.dof != 1)} of freedom"
        if fit.errors == "absolute":
            tail = figure(chi_square_tail(fit.rss, fit.dof), 3)
            yield f"Chi-square: {figure(fit.rss)} {freedom}, p = {tail}"
        else:
            yield f"Residual standard error: {figure(fit.sigma)} {freedom}"
    line = f"Log-likelihood: {figure(fit.loglik, 7)}, AIC: {figure(fit.aic, 7)}"
    if fit.nobs is not None:
        line += f", BIC: {figure(fit.bic, 7)}, observations: {fit.nobs}"
    yield line + (f" ({len(fit.dropped)} dropped as missing)" if fit.dropped else "")
    if fit.errors == "sandwich":
        yield "Standard errors are sandwich estimates."


def _notes(fit: "Fit") -> Iterator[str]:
    outcome = "Succeeded" if fit.success else "FAILED"
    steps = f"{fit.nit} iteration{'s' * (fit.nit != 1)}"
    yield f"{outcome} after {steps} of {fit.method}. {fit.message}"
    if fit.undetermined:
        yield (
            f"The data cannot determine {', '.join(fit.undetermined)}: other values fit equally "
            "well. Fix one, or simplify the model."
        )
    if fit.at_bound:
        yield (
            f"On a bound: {', '.join(fit.at_bound)}. The other standard errors take that as given; "
            "profile intervals do not."
        )
    if fit.errors == "residual" and not (fit.dof or 0) > 0:
        yield "No degrees of freedom are left from which to estimate the standard errors."
    if fit.derivatives == "finite-difference":
        yield f"Derivatives are finite differences, because {fit.fallback}"
