"""The checks of a model. Each is run once, when a question that it may touch is first asked.

A *doubt* is a check that failed. `built` is the fit with its training table, and `uncertainty`
holds its cross-validation and keeps each check's result. A *learner* is a scikit-learn estimator.

One cause gives one warning, by two rules. The checks of the model's assumptions are run on a refit
without any outliers that have been named. And a question that warns of a cause does not also warn
of its symptoms.
"""

from functools import partial

from shorth.doubts import (
    dependence,
    family,
    forecasts,
    lack_of_fit,
    levels,
    plateaus,
    recording,
    rows,
    sampling,
    serial,
)
from shorth.doubts.record import ESTIMATES, OF_TAILS, POOLED, Check, Doubt, Finding, attempt
from shorth.doubts.record import Target as Target
from shorth.doubts.training import kept, without_rows
from shorth.errors import is_muted, warn
from shorth.tables.building import TableFit
from shorth.uncertainty.error import Uncertainty


def _of_mean(kind: str, asks: str, *symptom_of: str) -> dict[str, Check]:
    """The check for one kind of term that the test of the mean may find to be missing."""
    return {kind: Check(asks, partial(lack_of_fit.of_kind, kind), symptom_of=symptom_of)}


OF_MEAN = tuple(lack_of_fit.LEVELS)  # a missed term adds to the residuals, and so to their scatter
BENDING = "dependence", "floor"  # the troubles that can look like a missed term
OF_ROWS = {
    "separation": Check(
        "Does some level have only zeros, or only one outcome?", rows.separation, POOLED
    ),
    "few rows": Check("Are there too few rows for the model's terms?", rows.too_few),
    "wild row": Check("Is some row an outlier, far from the rest?", rows.outliers),
    "shock": Check("Has the series a collapse, a wild value or a shift?", forecasts.shocks),
    "leverage": Check("Do a few distant rows decide a coefficient?", rows.leverage, POOLED),
    "copies": Check("Are some rows duplicates of others?", rows.duplicates),
    "refits": Check("Did the fit fail when some rows were held out?", rows.failed_refits),
    "selection": Check(
        "Are there too many terms to allow for their selection?", rows.without_full_model, POOLED
    ),
    "weights": Check("Do the weights look like survey weights?", sampling.survey_weights),
    "non-detects": Check("Are values below a limit taken to be above it?", sampling.non_detects),
    "floor": Check("Do the responses pile up at a floor or a ceiling?", recording.bounds, POOLED),
    "rounded times": Check(
        "Are the times rounded too coarsely to be taken as exact?", recording.coarse_times, POOLED
    ),
    "uniform groups": Check(
        "Is nearly every group all of one outcome?", recording.uniform_groups, POOLED
    ),
    "plateau": Check(
        "Do the doses miss a plateau of the curve, or its steep part?",
        plateaus.unfixed,
        ("coefficient", "dose", "inverse"),
    ),
    "clusters": Check(
        "Do the rows come in clusters?", sampling.clusters, ("batch", "total", "count")
    ),
}
OF_ASSUMPTIONS = {
    "dependence": Check(
        "Does each row resemble the next, as in a time series?",
        serial.correlation,
        symptom_of=("slopes",),
    ),
    "shared shocks": Check(
        "Do the series rise and fall together?", dependence.shocks, ("total", "count", *ESTIMATES)
    ),
    "series": Check("Are several series taken for one?", dependence.unmarked),
    "wandering": Check("Does one series wander more than the rest?", forecasts.wandering),
    "growth": Check("Does the series grow in proportion to its level?", forecasts.growth),
    "turn": Check("Has the trend lately turned?", forecasts.turn, symptom_of=("growth", "season")),
    **_of_mean("slopes", "Does a predictor's effect differ from group to group?"),
    **_of_mean("curve", "Does the response follow a curve that the model lacks?", *BENDING),
    **_of_mean("basis", "Does the response turn too sharply for its smooth?", "dependence"),
    **_of_mean("season", "Is there a repeating cycle that the model lacks?"),
    **_of_mean("interaction", "Does one predictor's effect depend on another?", *BENDING),
    **_of_mean("group means", "Does a predictor act differently between groups and within them?"),
    "dispersion": Check(
        "Do the rows vary more than the given dispersion says?", family.contradicted
    ),
    "overdispersion": Check(
        "Do the counts vary more than their family allows?",
        family.overdispersion,
        ESTIMATES,
        OF_MEAN,
    ),
    "uneven spread": Check(
        "Is the scatter greater in some rows than the model says?",
        family.uneven,
        (*ESTIMATES, *OF_TAILS),
        (*OF_MEAN, "overdispersion", "group spreads", "growth", "floor"),
    ),
    "group spreads": Check(
        "Are some groups noisier than others?", levels.spreads, ("row", "batch", *OF_TAILS)
    ),
    "shapes": Check("Is the scatter more skewed in some levels?", levels.shapes, OF_TAILS),
    "long tails": Check(
        "Are extreme values commoner than the family says?",
        family.long_tails,
        POOLED,
        ("overdispersion", "floor"),
    ),
    "zeros": Check("Are there too many zeros, or none at all?", family.zeros, ()),
    "family": Check(
        "Would another family suit the response better?", family.ill_suited, (), ("growth",)
    ),
}
CHECKS = OF_ROWS | OF_ASSUMPTIONS
# The checks that suit a learner. The others concern coefficients, or questions it is not asked.
OF_LEARNERS = ("wild row", "copies", "refits", "weights", "dependence", "dispersion")


def _findings(kind: str, built: TableFit, uncertainty: Uncertainty) -> list[Finding] | None:
    """What one check finds, or None if it cannot be run on this model.

    That of an assumption is run without the outliers that are named.
    """
    if built.fit.recipe.learned and kind not in OF_LEARNERS:
        return None

    def without_outliers() -> tuple[TableFit, Uncertainty]:
        return without_rows(built, uncertainty, rows.outlying(uncertainty))

    def find() -> list[Finding] | None:
        checked = built, uncertainty
        if kind in OF_ASSUMPTIONS and _findings("wild row", built, uncertainty):
            checked = kept(uncertainty).get("without outliers", without_outliers)
        return attempt(CHECKS[kind].find(*checked))

    return kept(uncertainty).get(kind, find)


def _doubts(kind: str, built: TableFit, uncertainty: Uncertainty) -> list[tuple[Doubt, Finding]]:
    """A check's doubts, less the questions that warn of their cause; and less any that lose all.

    What is left must be more than inverse prediction, which is too seldom asked for to be worth a
    second doubt. A symptom that its cause explains only in part is still listed.
    """
    own, doubts = CHECKS[kind], []
    for found in _findings(kind, built, uncertainty) or ():
        causes = [each for of in own.symptom_of for each, _ in _doubts(of, built, uncertainty)]
        quiet = set(found.spares).union(*(cause.affects for cause in causes))
        affects = tuple(question for question in own.affects if question not in quiet)
        if set(affects) - {"inverse"} or not causes or found.outlasts:
            doubts.append((Doubt(kind, found.message, found.rows, affects), found))
    return doubts


def run(built: TableFit, uncertainty: Uncertainty) -> list[str]:
    """The kinds of check that can be run on this model."""
    return [kind for kind in CHECKS if _findings(kind, built, uncertainty) is not None]


def every(built: TableFit, uncertainty: Uncertainty) -> list[Doubt]:
    """The doubts that all the `CHECKS` raise, leaving out any check that cannot be run."""
    return [doubt for kind in CHECKS for doubt, _ in _doubts(kind, built, uncertainty)]


def warn_of(target: Target, built: TableFit, uncertainty: Uncertainty) -> list[Doubt]:
    """Run the checks that bear on an answer. Warn of the doubts that matter, and give them."""
    warned = []
    for kind, own in CHECKS.items():
        if target.question in own.affects and not is_muted():
            for doubt, found in _doubts(kind, built, uncertainty):
                if target.question in doubt.affects and found.matters(target):
                    warn(doubt.message)
                    warned.append(doubt)
    return warned


def of_new_model(built: TableFit) -> TableFit:
    """A newly fitted model, after a warning if the data leave some coefficient unbounded."""
    # The checks take the model at its word and draw no random numbers, so any seed will do.
    for check in (rows.separation, plateaus.unfixed):
        for found in attempt(check(built, Uncertainty(built.fit, 0, "model"))) or ():
            warn(found.message)
    return built
