"""Bootstrap samples, and the recipe's refits to them."""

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
BATCH_CELLS = 2_000_000


def parent(fit: Fit, rng: np.random.Generator) -> Fit:
    """The model that responses are drawn from: the full, unpenalised one, if it can be fitted."""
    n, p = fit.sample.x.shape
    if (fit.recipe.select is None and fit.recipe.refit is None) or p >= n:
        return fit
    return estimate(replace(fit.recipe, select=None, refit=None), fit.sample, rng)


def _shuffled(source: Fit, count: int, rng: np.random.Generator) -> Floats:
    """The fitted means, plus residuals drawn with replacement."""
    sample = source.sample
    mu, root = source.mu(sample), np.sqrt(sample.weights)
    residuals = (sample.y - mu) * root
    drawn = rng.choice(residuals - residuals.mean(), (len(sample), count))
    return mu + drawn.T / root


def responses(source: Fit, kind: str, draws: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Batches of new responses for the training rows, one replicate in each row of a batch."""
    sample = source.sample
    batch = max(2, BATCH_CELLS // len(sample))
    for start in range(0, draws, batch):
        count = min(batch, draws - start)
        yield source.simulate(count, rng) if kind == "parametric" else _shuffled(source, count, rng)


def censor(sample: Rows, lifetimes: Floats, rng: np.random.Generator) -> Rows:
    """Censor simulated lifetimes by the conditional bootstrap.

    A censored row keeps its censoring time. A row whose event was seen draws one from the
    Kaplan-Meier estimate of the censoring distribution, beyond its observed time.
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
    """The recipe's fit to each of `draws` bootstrap samples. Those that fail yield nothing."""
    for sample in tracked(_samples(fit, kind, draws, rng), "Refitting", draws):
        try:
            yield estimate(fit.recipe, sample, rng)
        except FitError:
            continue
