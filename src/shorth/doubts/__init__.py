"""The checks of a model. Each is run once, when a question that it may touch is first asked.

A *doubt* is a check that failed. `built` is the fit with its training table, and `uncertainty`
holds its cross-validation and keeps each check's result. A *learner* is a scikit-learn estimator.
"""

from collections.abc import Callable

from shorth.doubts import curves, dependence, family, rows, sampling
from shorth.doubts.record import ESTIMATES, OF_TAILS, POOLED, QUESTIONS, Doubt, Found
from shorth.errors import warn
from shorth.tables.building import TableFit
from shorth.uncertainty.error import Uncertainty

# For each kind of doubt: its check, and the questions whose answers it may spoil.
CHECKS: dict[str, tuple[Callable[[TableFit, Uncertainty], Found], tuple[str, ...]]] = {
    "separation": (rows.separation, POOLED),
    "few rows": (rows.too_few, QUESTIONS),
    "wild row": (rows.outliers, QUESTIONS),
    "leverage": (rows.leverage, POOLED),
    "copies": (rows.duplicates, QUESTIONS),
    "refits": (rows.failed_refits, QUESTIONS),
    "selection": (rows.without_full_model, POOLED),
    "weights": (sampling.survey_weights, QUESTIONS),
    "non-detects": (sampling.non_detects, QUESTIONS),
    "clusters": (sampling.clusters, ("batch", "total", "count")),
    "dependence": (dependence.serial, POOLED),
    "shared shocks": (dependence.shocks, ("total", "count", *ESTIMATES)),
    "series": (dependence.unmarked, QUESTIONS),
    "slopes": (dependence.slopes, QUESTIONS),
    "curve": (curves.missed, (*POOLED, "inverse")),
    "basis": (curves.too_stiff, (*POOLED, "inverse")),
    "season": (curves.season, QUESTIONS),
    "dispersion": (family.contradicted, QUESTIONS),
    "overdispersion": (family.overdispersion, ESTIMATES),
    "uneven spread": (family.uneven, (*ESTIMATES, *OF_TAILS)),
    "long tails": (family.long_tails, POOLED),
    "zeros": (family.zeros, ()),
    "family": (family.ill_suited, ()),
}
# The checks that suit a learner. The others concern coefficients, or questions it is not asked.
OF_LEARNERS = ("wild row", "copies", "refits", "weights", "dependence", "dispersion")


def check(kind: str, built: TableFit, uncertainty: Uncertainty) -> list[Doubt] | None:
    """The doubts of one kind, or None if its check cannot be run on this model."""
    if built.fit.recipe.learned and kind not in OF_LEARNERS:
        return None
    find, affects = CHECKS[kind]
    found = uncertainty.memo.get(kind, lambda: find(built, uncertainty))
    return None if found is None else [Doubt(kind, *each, affects) for each in found]


def every(built: TableFit, uncertainty: Uncertainty) -> list[Doubt]:
    """The doubts that all the `CHECKS` raise, leaving out any check that cannot be run."""
    return [doubt for kind in CHECKS for doubt in check(kind, built, uncertainty) or ()]


def warn_of(question: str, built: TableFit, uncertainty: Uncertainty) -> None:
    """Run the checks that bear on a kind of question, such as "total", and warn of each doubt."""
    for kind, (_, affects) in CHECKS.items():
        if question in affects:
            for doubt in check(kind, built, uncertainty) or ():
                warn(doubt.message)


def of_new_model(built: TableFit) -> TableFit:
    """A newly fitted model, after a warning if separation leaves some coefficient infinite."""
    # The check draws no random numbers, so any seed will do.
    for found in rows.separation(built, Uncertainty(built.fit, seed=0)) or ():
        warn(found.message)
    return built
