"""`predict_interval`: limits for each new row's response, singly or all at once.

"conformal" is the released name of the *calibrated* method, which corrects the family's
distribution by cross-validated residuals. It has no conformal guarantee.
"""

from dataclasses import replace
from typing import Any

from shorth import checks
from shorth.calibration.folds import MOST_HELD
from shorth.doubts.record import Target
from shorth.errors import InputError, warn
from shorth.intervals.catalogue import METHODS
from shorth.intervals.new_rows import limits_table, result, warn_of_hindsight
from shorth.intervals.prediction import PreparedMethod
from shorth.questions.ask import Answer, Asked
from shorth.questions.slips import warn_of_ages
from shorth.tables import scales


def _for_all(predictor: PreparedMethod, count: int) -> PreparedMethod:
    """The method at the level P^(1 / count), so that `count` rows all hold with P (Šidák, 1967).

    P is the level of the `predictor`, a method that is ready to give limits. The rule is exact for
    independent rows, and a count of 0 is taken as 1.

    A warning says if the N values from which the method reads its tails cannot reach so far. The
    most extreme of N values leaves out 1 / (N + 1), so that is when (N + 1) α < 1, for the
    probability α beyond one limit. An `empirical` method's N is its training rows, of which the
    calibrated one holds out at most `MOST_HELD`, to bound its work. Any other's N is its simulated
    draws, or 0 if it has a formula, which brings no warning. Nor does a single row.
    """
    method, request = METHODS[predictor.name], predictor.request
    request = replace(request, level=request.level ** (1 / max(count, 1)))
    if method.empirical:
        size, source = len(predictor.built.fit.sample), "training rows"
        size = min(size, MOST_HELD) if predictor.name == "conformal" else size
        remedy = "rest on the model being right"
    else:
        size, source, remedy = request.draws or method.draws, "draws", "are too narrow. Raise draws"
    tail = request.tails()[0]
    # A method that has a guarantee refuses a level which it cannot reach.
    beyond_reach = count > 1 and size > 0 and (size + 1) * tail < 1 and not method.exchangeable
    if beyond_reach:
        warn(
            f"To hold {count:,} rows at once, each limit must leave out only {tail:.2g}. That "
            f"is beyond what {size:,} {source} can calibrate, so the limits {remedy}."
        )
    return replace(predictor, request=request, warns_of_level=not beyond_reach)


def predict_interval(asked: Asked, survived: Any, simultaneous: bool, **options: Any) -> Answer:
    """Each row's prediction interval, by the method and tuning that `options` name.

    It aims at Pr(lower ≤ Y ≤ upper) = P for the row's new response Y, where P is the level that was
    asked for. A survival time is conditioned on Y > `survived`, if that is given. If
    `simultaneous`, each of m rows has the level P^(1/m) (Šidák, 1967).

    In a model for h(y), the limits may be back-transformed by h⁻¹. Quantiles pass unchanged through
    a rising function, so the interval keeps its level. A mean does not, so `fit` is then h⁻¹ of the
    fitted median.

    The calibrated method alone warns here of the checks that the model fails. Rows of a series that
    are all at training times bring a warning too. A simulation of over `MAX_VALUES` numbers is
    refused as too slow. `sizes=1` says that each row's limits are for one response.
    """
    built, request = asked.built, asked.request
    simultaneous = checks.check_switch(simultaneous, "simultaneous")
    options |= {"level": request.level, "side": request.side, "seed": request.rng}
    predictor = PreparedMethod.of(built, **options)
    calibrated = predictor.name == "conformal"
    if calibrated:
        predictor = replace(predictor, uncertainty=asked.uncertainty, warns_of_doubts=False)
    roles = built.encoder.roles
    back = scales.back_transformation(roles, built.data) if asked.back_transform else None
    rows, usable = asked.read(asked.frame, survived)
    warn_of_hindsight(built.fit, rows)
    if asked.frame is not built.data:
        warn_of_ages(built, asked.frame, survived)
    if predictor.simulates and len(rows) * (predictor.request.draws or 0) > checks.MAX_VALUES:
        raise InputError(
            f"draws times rows may be at most {checks.MAX_VALUES:,}. Use method='shortest'."
        )
    if simultaneous:
        predictor = _for_all(predictor, len(rows))
    limits = predictor.limits(rows, asked.frame.index[usable])
    if back is None:
        found = result(built, asked.frame, usable, limits)
    else:
        limits[0] = built.fit.distribution(rows).median()
        on_model_scale = result(built, asked.frame, usable, limits).to_numpy().T
        found = limits_table(back(on_model_scale), asked.frame.index)
        found.attrs["scale"] = scales.inverse(roles)[0]
    if len(rows):
        found.attrs |= predictor.attrs
    if simultaneous:
        found.attrs["row_level"] = predictor.request.level
    target = Target("batch" if simultaneous else "row", asked.frame)
    return Answer(found, predictor.name, target if calibrated and len(rows) else None, sizes=1)
