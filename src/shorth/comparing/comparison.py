"""`compare`: from some models to a table of their held-out coverage, length and scores."""

from collections.abc import Sequence
from html import escape
from textwrap import fill
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from shorth import checks
from shorth.arrays import Bools, Floats
from shorth.comparing import holding, likelihoods, measures, refits, subgroups
from shorth.comparing.entries import Entry, of_new_rows, of_training
from shorth.comparing.holding import Holding
from shorth.comparing.measures import Weighing
from shorth.comparing.refits import Found, Methods
from shorth.comparing.verdict import verdict
from shorth.errors import FitError, InputError, check_choice, listing, warn
from shorth.intervals.catalogue import METHODS, objection
from shorth.intervals.prediction import OPTIONS, PreparedMethod
from shorth.intervals.request import Request
from shorth.plots.comparison import plot_comparison
from shorth.tables.building import TableFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Models = dict[object, TableFit]  # by their names


class Comparison(pd.DataFrame):
    """What `compare` gives: a DataFrame, with a row for each model, or each model and method.

    Its columns are `coverage`; the mean `length`; the mean interval `score`, of which less is
    better; and its `difference` from the best. Each has a standard error, such as `score_se`, and
    that of the difference is for paired rows. `worst` names the subgroup that is covered least,
    and `worst_coverage` is its coverage. The least of many is low even by chance.

    Those judge the intervals, which the default method calibrates whatever the family. To choose
    a family, use the columns that judge each model's own distribution, which its methods share.
    `log_score` is minus the mean held-out log density or log probability, and `aic` is that of the
    training rows. Less is better in both. `log_difference` is the log score less the best, and
    `log_difference_se` is for paired rows, as `log_score_se` is not.

    `attrs` has the `level`, the `scale`, what was `held_out`, and how many `rows` were judged.

    Attributes
    ----------
    subgroups
        For each row of this table: the `rows`, `coverage` and its 95% limits `lower` and `upper`
        in each level of a factor, and each third of a number or of the fitted values. A subgroup
        needs 20 rows, or a quarter of all the rows if that is fewer.
    verdict
        Sentences that are shown below the table: which is best by each score, whether it is within
        chance of another by a paired t test at 5%, and why any log score or AIC is missing.
    """

    _metadata: ClassVar[list[str]] = ["subgroups", "verdict"]
    subgroups: pd.DataFrame
    verdict: str = ""

    def __repr__(self) -> str:
        lines = (fill(line, break_on_hyphens=False) for line in self.verdict.splitlines())
        with pd.option_context("display.max_columns", None):  # or else the scores are cut out
            return "\n\n".join([super().__repr__(), *lines])

    def _repr_html_(self) -> str | None:
        """The table and its verdict, for a notebook; or None, if pandas is set to show text."""
        table = super()._repr_html_()
        return table and table + "".join(f"<p>{escape(s)}</p>" for s in self.verdict.splitlines())

    def plot(self, axes: "Sequence[Axes] | None" = None) -> "Sequence[Axes]":
        """Plot the coverages, and the scores' differences from the best, on a pair of axes."""
        return plot_comparison(self, self.subgroups.xs(subgroups.ALL, level="subgroup"), axes)


def _models(names: Sequence[object]) -> str:
    return f"model {names[0]!r}" if len(names) == 1 else f"models {listing(names)}"


def _methods(models: Models, methods: Any) -> Methods:
    """Those that suit each model. One that suits only some is left out for the others."""
    names = ["auto"] if methods is None else [methods] if isinstance(methods, str) else methods
    if not isinstance(names, list | tuple) or not names:
        raise InputError(f"methods must be a list of names, such as ['auto']; got {methods!r}.")
    for method in names:
        check_choice("method", method, ["auto", *METHODS])
    suited: Methods = {name: [] for name in models}
    for method in dict.fromkeys(names):
        named = method != "auto"  # which suits every model
        reasons = {name: named and objection(method, built.fit) for name, built in models.items()}
        for name, reason in reasons.items():
            alike = [each for each in reasons if reasons[each] == reason]
            said = f"method='{method}' does not suit {_models(alike)}: {reason}"
            if not reason:
                suited[name].append(method)
            elif all(reasons.values()) or len(names) == 1:
                raise InputError(f"{said}.")
            elif name == alike[0]:
                warn(f"{said}. It is tried only with the others.")
    for name in (name for name, own in suited.items() if not own):
        raise InputError(f"None of the methods suits model {name!r}.")
    return suited


def _answered(found: Found, held: Holding) -> Bools:
    """The held-out rows that got limits from every model and method."""
    asked = held.fold >= 0
    lost = {key: asked & np.isnan(values).any(axis=0) for key, values in found.items()}
    answered, count = asked & ~np.any(list(lost.values()), axis=0), np.count_nonzero(asked)
    if failed := [key for key in lost if lost[key].any()]:
        names, methods = (list(dict.fromkeys(each)) for each in zip(*failed, strict=True))
        said = (
            f"With {held.what} held out, {_models(names)} give{'s' * (len(names) == 1)} "
            f"{count - answered.sum():,} of {count:,} rows no limits by method={listing(methods)}: "
            "the other rows cannot fit the model, or lack a level that these have."
        )
        if answered.sum() < max(count / 2, 2):
            remedy = " Pass groups=False and time=False to hold out single rows."
            raise FitError(said + remedy * ("rows" not in held.what.split()))
        warn(f"{said} They are left out for all.")
    return answered


def _weighing(counts: Floats, held: Holding, answered: Bools) -> Weighing:
    """A row with a whole count stands for that many cases. Any other count is a weight."""
    clusters = np.unique(held.clusters[answered], return_inverse=True)[1]
    alone = clusters.max() + 1 == clusters.size and (counts % 1 == 0).all()
    return Weighing(counts, None if alone else clusters)


def _beside_best(scores: list[Floats], weighing: Weighing) -> list[list[float]]:
    """Each entry's mean score and its difference from the least, both with standard errors."""
    best = min(scores, key=lambda each: np.nan_to_num(weighing.mean(each)[0], nan=np.inf))
    return [[*weighing.mean(each), *weighing.mean(each - best)] for each in scores]


def _tabulated(
    entries: list[Entry], found: Found, weighing: Weighing, request: Request
) -> tuple[pd.DataFrame, pd.DataFrame, float, list[Floats]]:
    """The table, that of the subgroups, the horizon of censored times, and the rows' scores."""
    first, by_name = entries[0], {entry.name: entry for entry in entries}
    horizon, standing = measures.uncensoring(first.y, first.rows.event, weighing.counts)
    shared, lines, scores, parts = subgroups.of_predictors(entries), [], [], []
    for (name, _), (*limits, hits) in found.items():
        fitted, lower, upper = map(by_name[name].in_units, limits)
        lines.append([*weighing.rate(hits), *weighing.mean(upper - lower)])
        low, high, y = np.minimum([lower, upper, first.y], horizon)
        scores.append(standing * measures.interval_score(low, high, y, request.level, request.side))
        # With no predictors, the fits differ only by their folds.
        thirds = dict(subgroups.thirds("fits", fitted)) if shared else {}
        parts.append(subgroups.table(hits, shared | thirds, weighing))
    index = pd.MultiIndex.from_tuples(list(found), names=["model", "method"])
    table = pd.DataFrame(lines, index, ["coverage", "coverage_se", "length", "length_se"])
    table[["score", "score_se", "difference", "difference_se"]] = _beside_best(scores, weighing)
    within = [(part.drop(subgroups.ALL) if len(part) > 1 else part)["coverage"] for part in parts]
    table["worst"] = [each.idxmin() for each in within]
    table["worst_coverage"] = [each.min() for each in within]
    return table, pd.concat(parts, keys=index, names=index.names), horizon, scores


def compare(
    models: Models, data: Any, methods: Any, groups: Any, time: Any, options: dict[str, Any]
) -> Comparison:
    """Judge every model and method on the same rows. `options` hold the level and the seed."""
    for name in options:
        check_choice("option", name, [each for each in OPTIONS if each != "method"] + ["methods"])
    suited, rng = _methods(models, methods), checks.generator(options["seed"])
    for model, built in models.items():
        if pd.isna(model) is True:
            raise InputError(f"A model cannot be named {model!r}. Name it with text, such as 'a'.")
        if built.encoder.roles.censoring != "right" or built.encoder.roles.entry:
            raise InputError(
                f"Model {model!r} cannot be compared: only right censoring, without late "
                "entry, can be scored. Use coverage() on rows that you hold out."
            )
        for method in suited[model]:
            request = PreparedMethod.of(built, **options, method=method).request
    if data is None or isinstance(options["seed"], np.random.Generator):
        options = options | {"seed": int(rng.integers(2**63))}

    if data is None:
        entries, copies = of_training(models)
        held = holding.for_training(entries, copies, groups, time, rng)
        asked = likelihoods.readings(entries)
        found, logs = refits.cross_validated(entries, held, asked, suited, **options)
    else:
        entries = of_new_rows(models, data)
        held, asked = holding.for_new_rows(entries, groups, time), likelihoods.readings(entries)
        found, logs = refits.as_they_stand(entries, asked, suited, **options)
    answered = _answered(found, held)
    entries = [entry[np.flatnonzero(answered)] for entry in entries]
    weighing = _weighing(entries[0].counts, held, answered)
    found = {key: values[:, answered] for key, values in found.items()}
    logs = {name: values[answered] for name, values in logs.items()}
    table, within, horizon, scores = _tabulated(entries, found, weighing, request)
    columns = ["log_score", "log_score_se", "log_difference", "log_difference_se"]
    table[columns] = _beside_best([logs[name] for name, _ in found], weighing)
    aics, without_aic = likelihoods.aics(models)
    table["aic"] = [aics.get(name, np.nan) for name, _ in found]

    if methods is None:
        table, within = table.droplevel("method"), within.droplevel("method")
    labels = [str(name) if methods is None else f"{name}, {method}" for name, method in found]
    said = verdict("log score", "distribution", {str(name): logs[name] for name in logs}, weighing)
    said += verdict("interval score", "intervals", dict(zip(labels, scores, strict=True)), weighing)
    result = Comparison(table)
    result.subgroups = within
    result.verdict = "\n".join(said + likelihoods.remarks(entries, asked) + without_aic)
    result.attrs = {"level": request.level, "scale": entries[0].response, "held_out": held.what}
    result.attrs["rows"] = round(weighing.counts.sum())
    result.attrs |= {"horizon": horizon} if horizon < np.inf else {}
    return result
