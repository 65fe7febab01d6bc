"""A model's summary, as text and as HTML."""

from dataclasses import dataclass, replace
from html import escape
from textwrap import fill

import numpy as np
import pandas as pd

from shorth import checks
from shorth.arrays import Floats
from shorth.fitting.rows import Rows
from shorth.inference.means import MeanUncertainty
from shorth.intervals.diagnostics import advice
from shorth.intervals.request import Request
from shorth.tables.building import TableFit

DIGITS = "{:.4g}".format


def describe(built: TableFit) -> str:
    """The selected formula, the family, the link and the number of rows."""
    fit, names = built.fit, built.encoder.design.term_names
    terms = " + ".join(name for name, kept in zip(names, fit.kept, strict=True) if kept) or "1"
    about = f"{fit.recipe.family.name}, {fit.recipe.link.name} link, n = {len(fit.sample)}"
    return f"{built.encoder.roles.response.strip('`')} ~ {terms}; {about}"


def constants(built: TableFit) -> dict[str, float]:
    """The dispersion, and whatever else the model has besides coefficients."""
    fit, family = built.fit, built.fit.recipe.family
    found = {"dispersion": float(fit.dispersion)} | family.constants()
    return found if fit.group_sd is None else found | {"group_sd": float(fit.group_sd)}


def _linear_columns(built: TableFit) -> Floats:
    """Which columns belong to no smooth. A smooth's coefficients mean nothing singly."""
    owner, smooth_of = built.fit.recipe.terms.of_column, built.fit.recipe.smooth_of
    return (
        np.ones(owner.size, bool) if smooth_of is None else ~np.isin(owner, owner[smooth_of >= 0])
    )


def _listed(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {DIGITS(value)}" for name, value in values.items())


def html(built: TableFit) -> str:
    """A model in a notebook. Unlike its summary, this fits nothing."""
    names = np.array(built.encoder.design.names)[_linear_columns(built)]
    table = built.coefficients[names].to_frame().to_html(float_format=DIGITS, max_rows=30)
    return f"<p><code>{escape(describe(built))}</code><br>{_listed(constants(built))}</p>{table}"


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `Model.summary` gives. Print it, or leave it at the end of a notebook's cell.

    Attributes
    ----------
    coefficients
        `estimate`, `lower` and `upper`. The rows of a zero part start with `zeros:`. Smooth terms
        are left out.
    n
        The number of training rows.
    constants
        The `dispersion`, and any `power` or `group_sd`.
    doubts
        A sentence for each check that the model fails.
    """

    coefficients: pd.DataFrame
    n: int
    constants: dict[str, float]
    doubts: list[str]
    _title: str
    _note: str

    def __repr__(self) -> str:
        table = self.coefficients.to_string(float_format=DIGITS)
        said = [
            fill(f"- {doubt}", 88, subsequent_indent="  ", break_on_hyphens=False)
            for doubt in self.doubts
        ]
        ending = "\n".join(["Doubts:", *said]) if said else "The checks found nothing amiss."
        return "\n\n".join(
            [f"{self._title}\n{_listed(self.constants)}", table, fill(self._note, 88), ending]
        )

    def _repr_html_(self) -> str:
        said = "".join(f"<li>{escape(doubt)}</li>" for doubt in self.doubts)
        ending = (
            f"<p>Doubts:</p><ul>{said}</ul>" if said else "<p>The checks found nothing amiss.</p>"
        )
        return (
            f"<p><code>{escape(self._title)}</code><br>{_listed(self.constants)}</p>"
            f"{self.coefficients.to_html(float_format=DIGITS)}<p>{escape(self._note)}</p>{ending}"
        )


def _coefficients(built: TableFit, error: MeanUncertainty, multiplier: float) -> pd.DataFrame:
    fit, source, names = built.fit, error.source, built.encoder.design.names
    estimates, centres, shown = fit.coefficients, source.coefficients, _linear_columns(built)
    if (zero_part := built.encoder.inflation) is None:
        units = Rows.of(np.eye(len(names)))
        units = replace(units, groups=np.full(len(names), -1)) if fit.grouped else units
        errors = np.linalg.norm(error.loadings(units), axis=1)
    else:
        logits, errors = source.recipe.family.zero_part(source.sample, centres, source.dispersion)
        own = fit.recipe.family.zero_part(fit.sample, estimates, fit.dispersion)[0]
        estimates, centres, errors = (
            np.r_[estimates, own],
            np.r_[centres, logits],
            errors * error.inflation,
        )
        names, shown = (
            names + [f"zeros: {name}" for name in zero_part.names],
            np.r_[shown, own == own],
        )
    lower, upper = centres - multiplier * errors, centres + multiplier * errors
    columns = {
        "estimate": estimates,
        "lower": np.minimum(lower, estimates),
        "upper": np.maximum(upper, estimates),
    }
    return pd.DataFrame(columns, names)[shown]


def summary(built: TableFit, level: float, seed: checks.Seed) -> Summary:
    """Find the limits, and run the checks."""
    fit, request = built.fit, Request(checks.check_level(level), checks.generator(seed))
    error = MeanUncertainty.checked(fit, request.rng)
    note = f"The limits are {100 * request.level:g}% confidence limits."
    if fit.recipe.select:
        how = "resampling" if error.source is error.fit else "the model with every term"
        note += f" They allow for selection by {fit.recipe.select}, through {how}."
    if not _linear_columns(built).all():
        note += (
            f" With its smooth terms, the model has {fit.model_freedom:.1f} effective coefficients."
        )
    found = built.doubts() + (built.doubts(error.calibration) if error.calibration else [])
    if built.data is not None:
        found += advice(fit, built.encoder.rows(built.data, observed=True, training=True)[0])
    found += [error.doubt] if error.doubt else []
    table = _coefficients(built, error, error.multiplier(request))
    return Summary(table, len(fit.sample), constants(built), found, describe(built), note)
