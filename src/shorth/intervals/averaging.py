"""Bayesian model averaging over subsets of the formula's terms.

Every model that keeps the main effects of its interactions is equally likely beforehand.
A linear model with unknown variance has flat priors on its intercept and log σ, and Zellner's
prior on its slopes. There g is n, or the empirical Bayes value F - 1 when that is larger: with
g = n a strong signal would be mistaken for noise, and the intervals would be far too long.
Other models are weighted by BIC, the large-sample form of
that unit-information prior, and their coefficients are drawn from the normal approximation.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from shorth.arrays import Bools, Floats, Limits
from shorth.fitting.fit import Fit
from shorth.fitting.solution import fit_active
from shorth.intervals.bootstrap import percentile_rule
from shorth.intervals.ensemble import Ensemble
from shorth.intervals.request import Reported, Request, Rule
from shorth.kernels import problem as code
from shorth.kernels.likelihood import criterion
from shorth.kernels.newton import fit_columns

DRAWS = 4000
ENUMERATED_TERMS = 12
BURN_IN_SWEEPS, SWEEPS = 20, 200

Subset = tuple[bool, ...]


def _conjugate(fit: Fit) -> bool:
    recipe = fit.recipe
    linear = recipe.family.normal_errors and recipe.link.name == "identity"
    return linear and recipe.dispersion is None


def _zellner(n: int, columns: float, unexplained: float) -> float:
    """g for a linear model that leaves a share 1 - R² of the variance unexplained."""
    f = (1 / max(unexplained, 1e-30) - 1) * (n - columns) / max(columns - 1, 1)
    return max(n, f - 1)


def _evidence(fit: Fit) -> Callable[[Subset], float]:
    """The log marginal likelihood of a subset, up to a constant."""
    recipe, (n, p) = fit.recipe, fit.sample.x.shape
    problem, no_ridge, conjugate = recipe.problem(fit.sample)[0], np.zeros(p), _conjugate(fit)
    null = fit_columns(problem, np.arange(1), no_ridge)[1]
    nested = recipe.terms.needs.any()

    @cache
    def evidence(subset: Subset) -> float:
        kept = np.array(subset, bool)
        cols = np.flatnonzero(recipe.columns_of(kept))
        if cols.size > n - 3 or (nested and recipe.terms.needs[kept][:, ~kept].any()):
            return -math.inf
        _, loss, status = fit_columns(problem, cols, no_ridge)
        if status == code.FAILED:
            return -math.inf
        if conjugate:
            g = _zellner(n, cols.size, loss / null)
            return ((n - cols.size) * math.log1p(g) - (n - 1) * math.log1p(g * loss / null)) / 2
        return -(criterion(problem, loss) + cols.size * math.log(n)) / 2

    return evidence


def _chain(
    evidence: Callable[[Subset], float], count: int, rng: np.random.Generator
) -> Counter[Subset]:
    """Metropolis over subsets. A move flips one term, or two so that a term can replace another."""
    state, visits = (False,) * count, Counter[Subset]()
    steps = (BURN_IN_SWEEPS + SWEEPS) * count
    moves = zip(rng.integers(count, size=(steps, 2)).tolist(), rng.random((steps, 2)), strict=True)
    for step, ((first, second), (kind, chance)) in enumerate(moves):
        proposal = list(state)
        for term in {first, second} if kind < 0.25 else {first}:
            proposal[term] = not state[term]
        if math.log(chance) < evidence(tuple(proposal)) - evidence(state):
            state = tuple(proposal)
        if step >= BURN_IN_SWEEPS * count:
            visits[state] += 1
    return visits


def posterior(fit: Fit, rng: np.random.Generator) -> tuple[Bools, Floats]:
    """Subsets of terms, one in each row, and their posterior probabilities."""
    count, evidence = len(fit.recipe.terms.needs), _evidence(fit)
    if count <= ENUMERATED_TERMS:
        subsets = list(product((False, True), repeat=count))
        logs = np.array([evidence(subset) for subset in subsets])
        weights = np.exp(logs - logs.max())
    else:
        visits = _chain(evidence, count, rng)
        subsets, weights = list(visits), np.array(list(visits.values()))
    return np.array(subsets, bool), weights / weights.sum()


def _parameters(model: Fit, null: Fit, count: int, rng: np.random.Generator) -> Limits:
    """Posterior draws of one model's coefficients and dispersion."""
    n, root = len(model.sample), model.covariance_root()
    noise = rng.standard_normal((count, root.shape[1])) @ root.T
    if not _conjugate(model):
        dispersions = np.full(count, model.dispersion)
        if model.recipe.family.scaled and model.recipe.dispersion is None:
            dispersions *= (n - model.model_df) / rng.chisquare(n - model.model_df, count)
        spread = np.sqrt(dispersions[:, None]) if model.recipe.family.scaled else 1.0
        return model.coefficients + spread * noise, dispersions
    residual, total = model.dispersion * (n - model.model_df), null.dispersion * (n - 1)
    share = 1 - 1 / (1 + _zellner(n, model.model_df, residual / total))
    squares = share * residual + (1 - share) * total
    variances = squares / rng.chisquare(n - 1, count)
    noise *= math.sqrt(share)  # the prior shrinks the slopes, but not the mean level
    noise[:, 0] += rng.normal(0, math.sqrt((1 - share) / model.sample.fitting_weights.sum()), count)
    centre = share * model.coefficients + (1 - share) * null.coefficients
    return centre + np.sqrt(variances[:, None]) * noise, variances


def average(fit: Fit, request: Request) -> Rule:
    """Equal tails of the posterior predictive distribution. The fit's own selection is ignored."""
    recipe, rng = replace(fit.recipe, select=None), request.rng
    subsets, weights = posterior(fit, rng)
    counts = rng.multinomial(request.draws or DRAWS, weights)
    null = fit_active(recipe, fit.sample, recipe.terms.of_column < 0)
    drawn = [
        _parameters(fit_active(recipe, fit.sample, recipe.columns_of(kept)), null, count, rng)
        for kept, count in zip(subsets[counts > 0], counts[counts > 0], strict=True)
    ]
    coefficients, dispersions = map(np.concatenate, zip(*drawn, strict=True))
    rule = percentile_rule(Ensemble(fit, recipe, coefficients, dispersions), request)
    return Reported(rule, inclusion=weights @ subsets)
