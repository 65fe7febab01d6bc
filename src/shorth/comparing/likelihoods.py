"""The log score and the AIC, of each model's own distribution and in the response's units.

A density cannot be set beside a probability. So where one model gives a response a probability of
its own, every model is asked for a probability: see `readings`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from shorth.arrays import Floats
from shorth.calibration.folds import prepared
from shorth.comparing.entries import Entry, of_sample
from shorth.errors import listing
from shorth.families import Distribution
from shorth.families.distribution import first_reaching
from shorth.fitting.fit import Fit
from shorth.fitting.information import likelihood_and_aic
from shorth.fitting.rows import Rows
from shorth.tables import scales
from shorth.tables.building import TableFit

STEP = 1e-6  # of a central difference: near the cube root of the machine's precision
SMALL = 1e-3  # of the median response: nearer 0 the step stops shrinking, to keep six digits
VAST = 1e30  # beyond any response, yet 200 bisections narrow it to 1e-30
# An effect is integrated over ±12 standard deviations, beyond which its density is under 1e-31.
# Each pass can narrow that range 20 times, so three resolve the peak of a count of a million.
REACH, NODES, PASSES = 12.0, 41, 3
NEGLIGIBLE = 20.0  # a fall in the log integrand, to 2e-9 of its peak


class Reading(NamedTuple):
    """What a model is asked of each row: P(low < Z ≤ high), or if they are equal, its `logpdf`.

    Z = g(Y) is the response as the model's formula has it.
    """

    rows: Floats  # low, high and the log Jacobian log g′(y), which is 0 for a probability
    coarsened: str  # how a probability has taken the place of a density, if it has


def _rises(entry: Entry) -> Floats:
    """The slopes of g⁻¹ just below and just above each response, by finite differences."""
    z = entry.rows.y
    if not scales.computed(entry.built.encoder.roles):
        return np.ones((2, z.size))
    step = STEP * np.maximum(np.abs(z), SMALL * (np.median(np.abs(z)) or 1))
    return np.diff([entry.in_units(z + side * step) for side in (-1, 0, 1)], axis=0) / step


def _on_own_scale(entry: Entry, y: Floats) -> Floats:
    """g(y), by bisection of g⁻¹. It is ∓`VAST` for a y below or above all that g⁻¹ can give."""
    far = np.full(y.shape, VAST)
    return first_reaching(lambda z: entry.in_units(z) >= y, -far, far, whole=False)


def readings(entries: list[Entry]) -> dict[object, Reading]:
    """How to ask each model that has a likelihood about the rows, so that the answers are alike.

    - A censored time has the probability of outliving its censoring.
    - Beside a model of counts, a continuous one has P(y - ½ < Y ≤ y + ½), in units of one count.
    - A zero has a probability of its own in the Tweedie family, and under a transformation such as
      sqrt(y) or log(y + 1), whose limits stop at 0. Every model then has P(Y ≤ 0) for a zero.
    - Any other response has the density f(g(y)) g′(y), where f is that of the transformed g(Y).
    """
    entries = [each for each in entries if not each.built.fit.recipe.family.quasi]
    counted = [each for each in entries if each.built.fit.recipe.family.discrete]
    slopes = {each.name: _rises(each) for each in entries}
    zeros = {
        each.name: (each.rows.y == 0) & each.built.fit.distribution(each.rows[:1]).has_zeros
        for each in entries
    }
    floors = [below < above / 2 for below, above in slopes.values()]
    atoms, found = np.any([*zeros.values(), *floors], axis=0), {}
    for entry in entries:
        (low, high), how = entry.rows.bounds(), ""
        if counted and entry not in counted:
            edges = counted[0].in_units(counted[0].rows.y + np.array([[-0.5], [0.5]]))
            low, high = _on_own_scale(entry, edges)
            how = "the probability of lying within half a count of each response"
        elif not counted and (lumped := atoms & ~zeros[entry.name]).any():
            low, how = np.where(lumped, -np.inf, low), "the probability of 0 or less for each zero"
        dense = (low == high) & ~atoms & (not counted)
        jacobian = -np.log(np.where(dense, slopes[entry.name].mean(axis=0), 1))
        found[entry.name] = Reading(np.array([low, high, jacobian]), how)
    return found


def log_scores(fit: Fit, rows: Rows, asked: Floats) -> Floats:
    """Each row's logarithmic score, -log f(y) (Gneiting and Raftery, 2007, with the sign turned).

    f is the fitted family's density or probability, as the `rows` of a `Reading` have `asked` for
    it. With groups or a series it is ∫ f(y | η̂ + σu) φ(u) du, where φ is the standard normal
    density, η̂ the linear predictor, and σ² the variance of what is unknown of the row's effects.
    That has a closed form for a Gaussian response. Otherwise it is found by the trapezium rule, on
    a grid that closes in on the integrand's peak, which is narrow for a large count.
    """
    low, high, jacobian = asked

    def logs(fitted: Distribution) -> Floats:
        if (exact := low == high).all():
            return fitted.logpdf(rows.y) + jacobian
        chance = np.log(np.maximum(fitted.between(low, high), 0))
        return np.where(exact, fitted.logpdf(rows.y) + jacobian, chance)

    if not fit.has_effects or fit.recipe.family.normal_errors:
        return -logs(fit.marginal(rows))
    eta, sd = fit.eta(rows), np.sqrt(fit.effects.plug_in_variance(rows))
    ends = np.outer([-REACH, REACH], np.ones(len(rows)))
    for _ in range(PASSES):
        nodes, step = np.linspace(ends[0], ends[1], NODES, retstep=True)
        at_nodes = [logs(fit.distribution(rows, fit.possible_mean(eta + sd * u))) for u in nodes]
        terms = np.array(at_nodes) + stats.norm.logpdf(nodes)
        near = np.ma.masked_where(terms < terms.max(axis=0) - NEGLIGIBLE, nodes)
        ends = np.array([near.min(axis=0) - step, near.max(axis=0) + step])
    return -special.logsumexp(terms, axis=0) - np.log(step)


def _alike(first: Entry, other: Entry) -> bool:
    """Whether they have the same responses, censoring and frequencies, when in order."""
    ours, theirs = (np.array([each.y, each.rows.event, each.counts]) for each in (first, other))
    return ours.shape == theirs.shape and np.allclose(ours, theirs, atol=1e-9 * np.abs(ours).max())


def aics(models: dict[object, TableFit]) -> tuple[dict[object, float], list[str]]:
    """The AIC of each model for which it can be compared; and sentences on why others have none.

    It is 2k - 2ℓ - 2 Σ log g′(y) (Akaike, 1974), for k parameters and the log-likelihood ℓ of the
    training responses g(y). The last term is the Jacobian, which takes ℓ to the units of y.
    """
    own, entries = {}, []
    for name, built in models.items():
        if built.data is not None and (found := likelihood_and_aic(built.fit)):
            sample = replace(built.fit.sample, origin=prepared(built.fit).sample.origin)
            own[name], entry = found["aic"], of_sample(name, built, sample)
            order = np.lexsort((entry.counts, entry.rows.event, entry.y.astype(np.float32)))
            entries.append(entry[order])
    if not all(_alike(entries[0], entry) for entry in entries):
        return {}, ["There is no AIC, since the models were fitted to different rows or weights."]
    asked, said = readings(entries), []
    quasi = [name for name, built in models.items() if built.fit.recipe.family.quasi]
    if lacking := [name for name in models if name not in own and name not in quasi]:
        said.append(
            f"There is no AIC for {listing(lacking)}: a learner, a time series and a model without "
            "its training rows have none."
        )
    if dense := [name for name in asked if asked[name].coarsened]:
        said.append(
            f"There is no AIC for {listing(dense)}, whose likelihood has a density where a "
            "probability is needed. Go by log_score."
        )
    return {
        each.name: own[each.name] - 2 * float(each.counts @ asked[each.name].rows[2])
        for each in entries
        if each.name not in dense
    }, said


def remarks(entries: list[Entry], asked: dict[object, Reading]) -> list[str]:
    """Sentences on the models that have no log score, or one that is not of their density."""
    said = []
    if quasi := [entry.name for entry in entries if entry.name not in asked]:
        said.append(
            f"There is no log score or AIC for {listing(quasi)}: a quasi-likelihood gives only a "
            "mean and a variance. Go by score."
        )
    if dense := [name for name in asked if asked[name].coarsened]:
        said.append(f"The log score of {listing(dense)} takes {asked[dense[0]].coarsened}.")
    return said
