"""A model's summary, as text and as HTML: coefficients, constants, variances and doubts."""

from dataclasses import dataclass, field
from html import escape
from textwrap import fill

import numpy as np
import pandas as pd

from shorth import checks, doubts
from shorth.arrays import Floats
from shorth.errors import listing, warn
from shorth.fitting.dependence import INTERCEPT
from shorth.fitting.dose_response import CurveFit
from shorth.fitting.information import likelihood_and_aic
from shorth.intervals.new_rows import VAST
from shorth.intervals.request import Request
from shorth.plots.view import response_name
from shorth.questions import means
from shorth.tables.building import TableFit
from shorth.uncertainty.error import Uncertainty

DIGITS = "{:.4g}".format  # four significant digits, as R prints a summary
WIDTH = 88  # characters in a line of text, which fit a notebook's output without scrolling


def selected(built: TableFit) -> list[str]:
    """The terms that the model kept."""
    names = built.encoder.design.term_names
    return [name for name, kept in zip(names, built.fit.kept, strict=True) if kept]


def describe(built: TableFit) -> str:
    """The selected formula, the family, the link and the number of rows."""
    fit, structure = built.fit, built.encoder.structure
    terms = " + ".join(selected(built)) or "1"
    if structure and structure.slopes:
        terms += f" + {structure.describe()}"
    if structure and structure.time:
        terms += f", in time by {structure.time}"
    about = f"{fit.recipe.family.name}, {fit.recipe.link.name} link, n = {len(fit.sample)}"
    if fit.recipe.learned:
        about += f", by {type(built.result).__name__}"
    return f"{response_name(built.encoder.roles)} ~ {terms}; {about}"


def constants(built: TableFit) -> dict[str, float]:
    """The dispersion, and whatever else the model has besides coefficients.

    That is the family's own constants, such as a Tweedie power, and any standard deviation between
    groups.
    """
    fit, family = built.fit, built.fit.recipe.family
    found = {"dispersion": float(fit.dispersion)} | family.constants()
    return found if fit.group_sd is None else found | {"group_sd": float(fit.group_sd)}


def variances(built: TableFit) -> pd.DataFrame:
    """Each random effect's sd √Gᵢᵢ, and its correlations Gᵢⱼ / √(Gᵢᵢ Gⱼⱼ) with earlier terms.

    G is the estimated covariance of a group's effects, so this is lme4's `VarCorr`. Only effects in
    one block of G, as `block_of` numbers them, can be correlated. A correlation is clipped to ±1
    against rounding, and is NaN where a variance is 0.

    A series has a row each for its AR(1) term, the steps of its local level, and its slope. Each
    has its standard deviation, and its correlation from one step to the next. That is NaN for the
    level's steps, which are independent.
    """
    fit, structure = built.fit, built.encoder.structure
    rows: dict[tuple[str, str], dict[str, float]] = {}
    if structure is not None and structure.bars:
        covariance, block_of = fit.effects.covariance, (structure.layout or INTERCEPT).block_of
        sd, names = np.sqrt(np.diag(covariance)), structure.names
        with np.errstate(all="ignore"):
            correlation = np.clip(covariance / np.outer(sd, sd), -1, 1)
        for at, name in enumerate(names):
            earlier = np.flatnonzero(block_of[:at] == block_of[at])
            # A name is the pair (group, term).
            rows[name] = {"sd": sd[at]} | {
                f"corr({names[i][1]})": correlation[at, i] for i in earlier
            }
    if structure is not None and structure.time is not None:
        for part, (sd, kept) in fit.effects.state_summary().items():
            rows[structure.time, part] = {"sd": sd, "corr(next step)": kept}
    index = pd.MultiIndex.from_tuples(list(rows), names=["group", "term"])
    return pd.DataFrame(list(rows.values()) or {"sd": []}, index, dtype=float)


def _linear_columns(built: TableFit) -> Floats:
    """Which columns belong to no smooth. A smooth's coefficients mean nothing singly.

    `owner` is each design column's term, and `smooth_of` is a penalised column's smooth, or
    negative for any other. A term with any penalised column is left out whole.
    """
    owner, smooth_of = built.fit.recipe.terms.of_column, built.fit.recipe.smooth_of
    return ~np.isin(owner, [] if smooth_of is None else owner[smooth_of >= 0])


def _listed(values: dict[str, float]) -> str:
    """Named numbers as text, such as `dispersion = 1.5, aic = 212.3`."""
    return ", ".join(f"{name} = {DIGITS(value)}" for name, value in values.items())


def _heading(title: str, values: dict[str, float]) -> str:
    """A model's description and its constants, as a paragraph of HTML."""
    return f"<p><code>{escape(title)}</code><br>{_listed(values)}</p>"


def html(built: TableFit) -> str:
    """A model as HTML for a notebook: its coefficients, without limits, so nothing is refitted.

    A table of over 30 rows is abridged, a convention to keep it near one screen. A learner, such as
    a random forest, has no coefficients, and shows only its description and constants.
    """
    heading = _heading(describe(built), constants(built))
    if built.fit.recipe.learned:
        return heading
    names = np.array(built.encoder.design.names)[_linear_columns(built)]
    return heading + built.coefficients[names].to_frame().to_html(float_format=DIGITS, max_rows=30)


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
        The `dispersion`, any `power` or `group_sd`, and the `log_likelihood` and `aic`. A
        quasi-Poisson model has neither of the last two. Several dose–response curves have a
        `parallel_p_value`.
    doubts
        A sentence for each check that the model fails.
    checks
        The names of the checks that could be run.
    """

    coefficients: pd.DataFrame
    n: int
    constants: dict[str, float]
    doubts: list[str]
    _title: str
    _note: str
    checks: list[str] = field(default_factory=list)

    @property
    def _all_clear(self) -> str:
        """The sentence that stands in for the doubts when there are none."""
        return f"These checks found nothing amiss: {', '.join(self.checks)}."

    def __repr__(self) -> str:
        """The summary as plain text: the model, its coefficients, a note, and the doubts."""
        table = self.coefficients.to_string(float_format=DIGITS) if len(self.coefficients) else ""
        said = [
            fill(f"- {doubt}", WIDTH, subsequent_indent="  ", break_on_hyphens=False)
            for doubt in self.doubts
        ]
        ending = "\n".join(["Doubts:", *said]) if said else fill(self._all_clear, WIDTH)
        heading = f"{self._title}\n{fill(_listed(self.constants), WIDTH)}"
        return "\n\n".join([heading, table, fill(self._note, WIDTH), ending])

    def _repr_html_(self) -> str:
        """The summary as HTML, for a notebook."""
        said = "".join(f"<li>{escape(doubt)}</li>" for doubt in self.doubts)
        ending = f"<p>Doubts:</p><ul>{said}</ul>" if said else f"<p>{self._all_clear}</p>"
        table = self.coefficients.to_html(float_format=DIGITS)
        return f"{_heading(self._title, self.constants)}{table}<p>{escape(self._note)}</p>{ending}"


def _coefficients(built: TableFit, uncertainty: Uncertainty, request: Request) -> pd.DataFrame:
    """Each coefficient's estimate and Wald limits β̂ ± t se, with any zero part's after the others.

    Here t is Student's quantile at the level of the `request`, on Satterthwaite's degrees of
    freedom. The standard error se is the model's, moved towards the sandwich estimate as far as
    cross-validation contradicts the family. A *zero part* is a zero-inflated model's logistic
    regression for an extra zero.

    After selection or smoothing, β̂ is that of the full or undersmoothed model, and the limits are
    stretched to hold the user's estimate. Smooths' own coefficients are left out, and a learner,
    such as a random forest, has none.
    """
    if built.fit.recipe.learned:
        return pd.DataFrame(columns=["estimate", "lower", "upper"], dtype=float)
    fit, names, shown = built.fit, built.encoder.design.names, _linear_columns(built)
    estimates, (lower, upper) = fit.coefficients, means.of_coefficients(uncertainty, request)
    if (zero_part := built.encoder.inflation) is not None:
        estimates = np.r_[estimates, fit.recipe.family.zero_logits()]
        names = names + [f"zeros: {name}" for name in zero_part.names]
        shown = np.r_[shown, np.ones(len(zero_part.names), bool)]
    lower, upper = np.minimum(lower, estimates), np.maximum(upper, estimates)
    return pd.DataFrame({"estimate": estimates, "lower": lower, "upper": upper}, names)[shown]


def _warn_of_vast_coefficients(built: TableFit, limits: pd.DataFrame) -> None:
    """Say which coefficients have `limits` too long to mean anything.

    A coefficient's limits times its column's range give the doubt in what it adds to the linear
    predictor. They are vast at `VAST` times the range of the responses under the identity link, and
    else of the fitted linear predictors. On a log or logit scale, that range counts as at least 1.
    """
    fit, link = built.fit, built.fit.recipe.link
    if not fit.has_rows or fit.recipe.curves or limits.empty:
        return
    usual = np.ptp(fit.sample.y if link.name == "identity" else fit.eta(fit.sample))
    spans = pd.Series(np.ptp(fit.sample.x, axis=0), built.encoder.design.names)
    reach = (limits["upper"] - limits["lower"]) / 2 * spans.reindex(limits.index)
    if (vast := reach > VAST * max(usual, not link.crosses_zero)).any():
        warn(
            f"Vast limits: the data say next to nothing of the coefficients of "
            f"{listing(limits.index[vast])} singly, as when columns are nearly collinear. "
            "Predictions can still be used. Centre a predictor before taking its square or a "
            "product, or drop a term."
        )


def summary(built: TableFit, level: float, seed: checks.Seed) -> Summary:
    """A model's summary: confidence limits for its coefficients, and every check that it fails.

    They are Wald limits at this `level`, and a note says how they allow for selection or a robust
    covariance. `seed` fixes the folds of the cross-validation, and any resampling. Where there is a
    likelihood ℓ, the constants include log ℓ and AIC = 2k - 2 log ℓ, for k effective parameters.
    """
    fit, request = built.fit, Request(checks.check_level(level), checks.generator(seed))
    uncertainty = Uncertainty.of(fit, request.rng)
    note = f"The limits are {100 * request.level:g}% confidence limits."
    if fit.recipe.learned:
        note = "A learner has no coefficients. The dispersion is that of held-out rows."
    if fit.robust is not None:
        note += f" They use the fit's own {fit.robust.kind} covariance."
    if fit.recipe.select:
        how = "resampling" if uncertainty.resamples else "the model with every term"
        note += f" They allow for selection by {fit.recipe.select}, through {how}."
    if not _linear_columns(built).all():
        note += f" With its smooth terms, the model has {fit.model_df:.1f} effective coefficients."
    values = constants(built) | likelihood_and_aic(fit)
    if isinstance(fit, CurveFit):
        note = note.replace("limits.", "limits, by profile likelihood.", 1)
        if not np.isnan(fit.parallel_p_value):
            values["parallel_p_value"] = fit.parallel_p_value
            note += (
                " The F test that the curves are parallel, which takes the family's variance as "
                f"right, has p = {fit.parallel_p_value:.2g}."
            )
    coefficients = _coefficients(built, uncertainty, request)
    found = doubts.every(built, uncertainty)
    if not {"separation", "plateau"} & {doubt.kind for doubt in found}:  # which say why
        _warn_of_vast_coefficients(built, coefficients)
    said, run = [doubt.message for doubt in found], doubts.run(built, uncertainty)
    return Summary(coefficients, len(fit.sample), values, said, describe(built), note, run)
