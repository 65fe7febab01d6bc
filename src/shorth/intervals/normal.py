"""Asymptotically normal intervals: (3.2), (3.13) and (5.2) of Dustin and Clarke."""

from dataclasses import replace

import numpy as np
from scipy import special

from shorth.arrays import Floats, Limits
from shorth.errors import FitError
from shorth.fitting import splits
from shorth.fitting.estimation import estimate
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.request import Reported, Request, Rule, check_failures
from shorth.intervals.windows import ceiling
from shorth.progress import tracked

SPLITS = 100
FOLDS = 10  # each split holds out one row in this many


def _centre_and_spread(fit: Fit, rows: Rows) -> Limits:
    fitted = fit.distribution(rows)
    return fitted.mean(), np.sqrt(fit.mean_variance(rows) + fitted.var())


def with_constant(fit: Fit, constant: float | tuple[float, float]) -> Rule:
    """The mean ± C √(Var(estimated mean) + Var(Y)), with one C or one for each side."""
    below, above = np.broadcast_to(constant, 2)

    def limits(rows: Rows) -> Limits:
        centre, spread = _centre_and_spread(fit, rows)
        return centre - below * spread, centre + above * spread

    return limits


def normal(fit: Fit, request: Request) -> Rule:
    """With the normal quantile for C."""
    return with_constant(fit, special.ndtri(request.tails()[1]))


def held_out_errors(fit: Fit, request: Request) -> tuple[Floats, Floats, int]:
    """Over random splits: each held-out row's error and predicted spread, and the failed refits."""
    sample, draws = fit.sample, request.draws or SPLITS
    errors, spreads = [], []
    for _ in tracked(range(draws), "Refitting"):
        held = splits.folds(sample, FOLDS, request.rng) == 0
        try:
            refit = estimate(fit.recipe, sample[~held], request.rng)
        except FitError:
            continue
        centre, spread = _centre_and_spread(refit, sample[held])
        errors.append(sample.y[held] - centre)
        spreads.append(spread)
    check_failures(draws - len(errors), draws)
    return np.concatenate(errors), np.concatenate(spreads), draws - len(errors)


def least_constant(errors: Floats, spreads: Floats, request: Request) -> float:
    """The least C that covers the level. As in the paper, it is never below the normal quantile."""
    errors = np.nan_to_num(errors / spreads, nan=0.0)
    misses = np.sort({"both": np.abs(errors), "upper": errors, "lower": -errors}[request.side])
    needed = misses[max(ceiling(misses.size * request.level), 1) - 1]
    return float(max(needed, special.ndtri(request.tails()[1])))


def cross_validated_constant(fit: Fit, request: Request) -> float:
    """The least C that covers the level over random splits, each with its own selection."""
    return least_constant(*held_out_errors(fit, request)[:2], request)


def cross_validated(fit: Fit, request: Request) -> Rule:
    """With C from Monte Carlo cross-validation. For equal tails, each side gets its own."""
    errors, spreads, failed = held_out_errors(fit, request)
    constant: float | tuple[float, float]
    if request.side == "both" and request.equal:
        lower = replace(request, level=request.tails()[1], side="lower")
        upper = replace(lower, side="upper")
        constant = least_constant(errors, spreads, lower), least_constant(errors, spreads, upper)
    else:
        constant = least_constant(errors, spreads, request)
    return Reported(with_constant(fit, constant), failed, request.draws or SPLITS, constant)
