"""Bootstrap samples (Efron, 1979), and the recipe's refits to them.

The parametric bootstrap draws responses from a fitted distribution, and the residual bootstrap adds
resampled residuals to fitted means; both keep the design. The case bootstrap resamples rows.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from shorth.arrays import Floats
from shorth.errors import FitError, InputError
from shorth.fitting import splits
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.kaplan_meier import censoring_survival
from shorth.fitting.rows import Rows
from shorth.progress import tracked

KINDS = ("parametric", "case", "residual")
BATCH_CELLS = 2_000_000  # responses simulated at once: 16 MB


def parent(fit: Fit, rng: np.random.Generator) -> Fit:
    """The fit that bootstrap responses are drawn from: the full model, with no selection or lasso.

    Drawing from the selected model would treat its dropped coefficients as known zeros. A library's
    own penalty (`refit`) is dropped too. The fit itself serves if it is that model already, or if
    the full one has at least as many columns as rows.
    """
    n, p = fit.sample.x.shape
    if (fit.recipe.select is None and fit.recipe.refit is None) or p >= n:
        return fit
    return estimate(replace(fit.recipe, select=None, refit=None), fit.sample, rng)


def _residual_bootstrap(source: Fit, count: int, rng: np.random.Generator) -> Floats:
    """`count` sets of responses y*_i = μ_i + e*_i / √w_i, one set in each row of the result.

    For the training row i, y is the response, μ its mean under `source` and w its prior weight. The
    e* are drawn with replacement from the weighted residuals √w (y − μ), less their mean, and with
    no correction for leverage.
    """
    sample = source.sample
    mu = source.mu(sample)
    root = np.sqrt(sample.weights)
    residuals = (sample.y - mu) * root
    drawn = rng.choice(residuals - residuals.mean(), (len(sample), count))
    return mu + drawn.T / root


def responses(source: Fit, kind: str, draws: int, rng: np.random.Generator) -> Iterator[Floats]:
    """`draws` sets of responses for the training rows, by the parametric or residual bootstrap.

    The parametric kind draws them from the distribution that `source` fitted, and the residual
    `kind` adds resampled residuals to its means. To bound the memory they come in batches of about
    `BATCH_CELLS` values, with one set in each row. The floor of 2 sets is arbitrary, and keeps a
    huge sample's batches from being empty.
    """
    sample = source.sample
    batch = max(2, BATCH_CELLS // len(sample))
    for start in range(0, draws, batch):
        count = min(batch, draws - start)
        if kind == "parametric":
            yield source.simulate(count, rng)
        else:
            yield _residual_bootstrap(source, count, rng)


def censor(sample: Rows, lifetimes: Floats, rng: np.random.Generator) -> Rows:
    """Censor simulated lifetimes T by the conditional bootstrap (Davison and Hinkley, 1997).

    A censored row keeps its censoring time C. A row whose event was seen at y draws one from Ĝ, the
    Kaplan–Meier estimate of P(C > t), given C ≥ y. By inversion, C is the first time t with
    Ĝ(t) ≤ U Ĝ(y−) for a uniform U and Ĝ's value Ĝ(y−) just before y, or ∞ if there is none. The
    row's new response is min(T, C), and is an event if T ≤ C.

    Ĝ is 1 before the first time. The uniforms are dealt in order of time, events first, so that a
    row's C does not depend on its place in the table, ties apart. Left or interval censoring
    (`window`) and late entry (`survived`) are refused.
    """
    if sample.window is not None or sample.survived is not None:
        raise InputError(
            "Only right censoring can be simulated, and this model has other censoring or late "
            "entry. Use the default interval, or for the coefficients bootstrap(kind='case')."
        )
    times, at, uncensored = censoring_survival(sample.y, sample.event, np.ones(len(sample)))
    uniform = np.empty(len(sample))
    uniform[np.lexsort((-sample.event, sample.y))] = rng.random(len(sample))  # in order of time
    just_before = np.r_[1, uncensored][at]
    drawn = np.append(times, np.inf)[np.searchsorted(-uncensored, -uniform * just_before)]
    limit = np.where(sample.event == 0, sample.y, drawn)
    return replace(sample, y=np.minimum(lifetimes, limit), event=(lifetimes <= limit) * 1.0)


def _samples(fit: Fit, kind: str, draws: int, rng: np.random.Generator) -> Iterator[Rows]:
    """`draws` bootstrap samples of one of the `KINDS`.

    Cases are drawn with replacement: as whole groups if there are groups, and else within strata,
    so that a factor level with few rows keeps its size. The other kinds draw new responses from the
    full model (`parent`), and simulated survival times are then censored as the data were
    (`censor`).
    """
    sample = fit.sample
    if kind == "case" and sample.groups is not None:
        yield from (splits.whole_groups(sample, rng) for _ in range(draws))
        return
    if kind == "case":
        yield from (sample[splits.cases(sample, rng)] for _ in range(draws))
        return
    for batch in responses(parent(fit, rng), kind, draws, rng):
        for y in batch:
            yield censor(sample, y, rng) if fit.recipe.family.survival else sample.with_response(y)


def refits(fit: Fit, kind: str, draws: int, rng: np.random.Generator) -> Iterator[Fit]:
    """The recipe's fit, selection included, to each of `draws` bootstrap samples of one `kind`.

    The kind is one of `KINDS`. A sample that cannot be fitted yields nothing, so there may be fewer
    than `draws`. `tracked` only reports progress.
    """
    for sample in tracked(_samples(fit, kind, draws, rng), "Refitting", draws):
        try:
            yield estimate(fit.recipe, sample, rng)
        except FitError:
            continue
