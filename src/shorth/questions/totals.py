"""`predict_total`: from a table to prediction limits for the sums of its rows' responses.

A *set* is the rows of one total. "conformal" is the released name of the *calibrated* method, which
takes variances and shape from cross-validated (held-out) residuals. It has no conformal guarantee.

Row i has the response Yᵢ, and the mean μᵢ with the estimate μ̂ᵢ. It stands for `cases` responses.
In a model for h(y), a total is *back-transformed* if it is of y. Each limit leaves out the
probability α, and `request.tails()` is (α, 1 - α). `request.opened` makes a limit that was not
asked for infinite.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from shorth.arrays import Floats, Ints, blocks
from shorth.calibration.learned import NO_ERRORS
from shorth.doubts.record import Target
from shorth.errors import InputError, check_choice, unwarned, warn
from shorth.fitting.fit import Fit
from shorth.fitting.rows import Rows
from shorth.intervals.catalogue import objection, resolve
from shorth.intervals.exact import equal_tails
from shorth.intervals.new_rows import limits_table, new_rows
from shorth.intervals.request import Request
from shorth.questions.ask import Answer, Asked
from shorth.questions.counts import total_of_times
from shorth.questions.response import Response
from shorth.questions.sets import Members, members_of, refuse_gaps
from shorth.questions.sums import Sums
from shorth.questions.tails import POSTERIOR
from shorth.tables import scales
from shorth.uncertainty.error import Uncertainty

BLOCK_ROWS = 10_000  # sets of one row that are read at once, which bounds the memory


def method_for(method: str, fit: Fit) -> str:
    """The name of the method that will total. Censored or late-entry times are refused.

    A `method` that is named must suit the fit, and "classical" warns if terms were selected. "auto"
    is the calibrated "conformal" if the fit can be cross-validated. Otherwise it warns, and trusts
    the model: "classical" for the Gaussian family, and "normal" for any other. A time is uncensored
    if its two `bounds` are equal, and `survived` holds any times of late entry.
    """
    check_choice("method for a total", method, ("auto", "conformal", "classical"))
    whole = fit.has_rows and np.equal(*fit.sample.bounds()).all() and fit.sample.survived is None
    if fit.recipe.family.survival and not whole:
        raise InputError(
            "Censored times cannot be totalled: their mean rests on a tail that censoring or late "
            "entry hides. For how many rows will fail by some time, use predict_count."
        )
    if method == "classical":
        if reason := objection(method, fit):
            raise InputError(f"method='classical' does not suit {reason}. Leave it out.")
        if fit.recipe.select:
            warn("The classical total ignores selection, so it is too short. Leave out the method.")
    if method != "auto" or (fit.has_rows and fit.recipe.repeatable):
        return resolve(method, fit)
    warn(
        "This fit cannot be repeated on held-out rows, so the limits of a total trust the "
        f"{fit.recipe.family.name} family."
    )
    return "classical" if fit.recipe.family.normal_errors else "normal"


def uncertainty_for(method: str, uncertainty: Uncertainty, taken_back: bool) -> Uncertainty:
    """A total's estimation error, with the weight w of held-out variances against the family's.

    A response's variance is (1 - w) × the family's + w × the held-out rows'. A `method` that trusts
    the model has w = 0. The calibrated one has w = 1, and raises an error if cross-validation
    failed.

    But in two cases w only rises from 0 to 1 as tests reject the family. Survival times are
    simulated from their whole distributions, so have the w of a question about a tail. If the total
    is back-transformed (`taken_back`), each row's mean rests on the variance. It then has the w of
    a question about a mean, so that its estimate is the sum of the rows' estimated means.
    """
    if method != "conformal":
        return uncertainty.about("model")
    uncertainty.required_calibration()
    if uncertainty.fit.recipe.family.survival:
        return uncertainty.about("tail")
    return uncertainty.about("mean" if taken_back else "total")


def _of_single_rows(response: Response, rows: Rows, request: Request) -> Floats:
    """Each row's fitted mean, and the equal-tailed limits of its own calibrated distribution.

    They are G⁻¹{Φ(z)}. G is the row's distribution function with its estimation error added, and Φ
    the standard normal one. And z is the α or 1 - α quantile of a model for the held-out quantile
    residuals Φ⁻¹{G(Y)}. They are back-transformed if that was asked for, and clipped to the
    support.
    """
    predictive = response.uncertainty.required_calibration().distribution(rows)
    limits = np.array(request.opened(*equal_tails(predictive, request, request.level)))
    limits = limits if response.back is None else response.back(limits)
    fit = response.mean(response.uncertainty.fit, rows)
    return np.array([fit, *np.clip(limits, *response.support(rows.trials))])


def total_limits(
    response: Response, read: Callable[[Ints], Rows], members: Members, request: Request
) -> Floats:
    """Each set's fitted total and its limits. `read` gives the rows at some positions.

    `members` has each row's set and cases. Under the calibrated method, a set of one response needs
    no approximation, and gets that row's own limits. Survival times are simulated one by one. Any
    other sum has the quantiles of a distribution with the mean Σ μᵢ and the variance Σ Var Yᵢ + Var
    Σ μ̂ᵢ, where the second term includes any random effects. Simulated quantiles take over as that
    shared error makes the sum skewed.
    """
    sets, limits = members.sets, np.empty((3, members.sets.max() + 1))
    alone = (np.bincount(sets)[sets] == 1) & (members.cases == 1)
    alone &= response.uncertainty.calibration is not None
    single, summed = np.flatnonzero(alone), np.flatnonzero(~alone)
    if summed.size and response.uncertainty.fit.recipe.family.survival:
        found = total_of_times(response.uncertainty, read(summed), members.at(summed), request)
        limits[:, np.unique(sets[summed])] = found
    elif summed.size:
        sums = Sums(response, lambda at: read(summed[at]), members.at(summed))
        limits[:, np.unique(sets[summed])] = sums.limits(request)
    for block in blocks(single.size, BLOCK_ROWS):
        limits[:, sets[single[block]]] = _of_single_rows(response, read(single[block]), request)
    return limits


def _warn_of_units(asked: Asked) -> None:
    """Say when the sum may not be the one meant: of rates, or on a transformed scale.

    Responses are suspected of being rates if they have variance weights and their family starts at
    a possible 0, as a Tweedie's claims for each unit of exposure do.
    """
    roles, family = asked.built.encoder.roles, asked.built.encoder.roles.family
    if roles.weights and family.scaled and family.least == 0 and family.possible(np.array(0.0)):
        warn(
            "This is the plain sum of the responses. If they are rates for each unit of "
            f"'{roles.weights}', fit and total the amounts with exposure='{roles.weights}'."
        )
    if (scale := scales.computed(roles)) and not asked.back_transform:
        warn(f"This is the total of {scale}.{scales.way_back(roles)}")


def _warn_of_spacing(asked: Asked) -> None:
    """Say if rows in time come over twice as often as in training, as days do for months."""
    structure, seen = asked.built.encoder.structure, asked.built.fit.sample.time
    if structure is None or seen is None:
        return
    new, old = (np.diff(np.unique(each)) for each in (structure.times(asked.frame), seen))
    if new.size and 2 * np.median(new) < np.quantile(old, 0.25):
        warn(
            f"These rows come about {np.median(old) / np.median(new):.0f} times as often as the "
            "training rows, yet each is taken for a whole one of those. Give one row for each step."
        )


def predict_total(asked: Asked, by: Any, method: str) -> Answer:
    """A prediction interval for the sum over each set of rows, which are read a block at a time.

    The columns `by` divide the rows into sets, and `method` is "auto", "conformal" or "classical".
    The estimate is Σ μ̂ᵢ. The limits allow for the rows' independent noise, Σ Var Yᵢ, and for the
    estimation error that they share, Var Σ μ̂ᵢ.

    A row warns only when it is first read, and one with a missing value or no prediction is
    refused. So is a learner, such as a random forest, which has no standard errors.
    """
    built, frame, roles = asked.built, asked.frame, asked.built.encoder.roles
    method = method_for(method, built.fit)
    if not len(frame):
        raise InputError("There are no rows to total.")
    if built.fit.recipe.learned:
        raise InputError(NO_ERRORS)
    members, labels = members_of(built, frame, by)
    taken_back = asked.back_transform and bool(scales.computed(roles))
    uncertainty = uncertainty_for(method, asked.uncertainty, taken_back)
    response = Response.of(built, uncertainty, taken_back, centre="mean")
    was_read = np.zeros(len(frame), bool)

    def read(positions: Ints) -> Rows:
        block = frame.iloc[positions]
        if was_read[positions].all():
            with unwarned():
                return new_rows(built, block)[0]
        was_read[positions] = True
        rows, usable = asked.read(block)
        refuse_gaps(built, block, usable)
        return rows

    found = limits_table(total_limits(response, read, members, asked.request), labels)
    _warn_of_units(asked)
    _warn_of_spacing(asked)
    method = POSTERIOR if method == "conformal" and roles.family.survival else method
    target = Target("total", frame, members.sets, members.cases)
    return Answer(scales.labelled(found, roles, taken_back), method, target, members.sizes)
