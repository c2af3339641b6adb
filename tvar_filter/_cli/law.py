"""The `fit` command: one stable law for a series, or for its errors about its regressors."""

import re
from argparse import Namespace
from pathlib import PurePath

import numpy as np
import pandas as pd

import stabletable
from tvar_filter._base.errors import DataError
from tvar_filter._plotting.law import plot_law
from tvar_filter._reading.series import Reading

from .outputs import Formats, Report

Row = dict[str, float | str]
_NAMES = {"alpha": "alpha", "beta": "beta", "scale": "scale", "location": "loc"}


def table_of(options: Namespace) -> stabletable.Table:
    return stabletable.load(options.table or None)


def fit(options: Namespace, formats: Formats, reading: Reading) -> Report:
    law = _fitted(options, reading)
    row, text = _described(options, reading, law)
    name = "values less the regressors' part" if law.coefficients.size else str(reading.series.name)
    title = f"{PurePath(reading.file).name}: stable law, α {law.alpha:.3g}, β {law.beta:.2g}"
    report = Report({"input": reading.to_dict(), "fit": row}, text, {"out": pd.DataFrame([row])})
    return report.draw(
        formats, plot=lambda file: plot_law(table_of(options), law, file, name, title)
    )


def _fitted(options: Namespace, reading: Reading) -> stabletable.Fit:
    known, exog = reading.series.notna().to_numpy(), reading.beside
    y, table = reading.series.to_numpy()[known], table_of(options)
    held = {theirs: getattr(options, name) for name, theirs in _NAMES.items()}
    if exog is None:
        return table.fit(y, parameterization=options.parameterization, **held)
    try:
        x = exog.to_numpy()[known]
        return table.regress(y, x, parameterization=options.parameterization, **held)
    except ValueError as error:
        message = re.sub(
            r"column (\d+) of x \(counting from 0\)",
            lambda found: f"the regressor {exog.columns[int(found[1])]!r}",
            str(error).replace("since loc", "since the location"),
        )
        raise DataError(message) from None


def _described(options: Namespace, reading: Reading, fit: stabletable.Fit) -> tuple[Row, str]:
    """The fit as a table's row, and in words."""
    count = int(reading.series.count())
    regressors = [] if reading.beside is None else [f"exog_{name}" for name in reading.beside]
    estimates = {name: getattr(fit, theirs) for name, theirs in _NAMES.items()}
    errors = {name: fit.stderr[theirs] for name, theirs in _NAMES.items()}
    estimates |= zip(regressors, fit.coefficients.tolist(), strict=True)
    errors |= zip(regressors, fit.coefficients_stderr.tolist(), strict=True)
    row: Row = {"values": count, **estimates}
    row |= {f"{name}_stderr": error for name, error in errors.items()}
    row |= {"loglik": fit.loglik, "parameterization": fit.parameterization}

    what = "A regression with stable errors" if regressors else "A stable law"
    lines = [f"{what} ({fit.parameterization}) fitted to {count:,} values:", ""]
    width = max([9, *map(len, regressors)])
    for name, value in estimates.items():
        doubt = f"standard error {errors[name]:.2g}"
        if name in _NAMES and getattr(options, name) is not None:
            doubt = "held"
        elif not np.isfinite(errors[name]):
            doubt = "has no effect at alpha = 2"
        lines.append(f"{name:{width}}{value:12.6g}   {doubt}")
    lines += ["", f"Log-likelihood {fit.loglik:.7g}. The errors assume independent values."]
    return row, "\n".join(lines)
