"""The parts of a report, as HTML. Everything that came from the user's file is escaped."""

import json
import re
import warnings
from collections.abc import Collection, Iterable
from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from shorth import progress
from shorth.calibration.folds import origins
from shorth.cli import decimals, figures, held_out, predict, verdict, words
from shorth.cli.answers import kinds, of_sets, question
from shorth.cli.arguments import INTERVAL, given
from shorth.doubts.training import complete
from shorth.errors import ShorthWarning, unwarned
from shorth.intervals.coverage import observed
from shorth.intervals.new_rows import extrapolated
from shorth.intervals.new_rows import table as table_of
from shorth.intervals.prediction import PreparedMethod
from shorth.plots.band import plot_band
from shorth.plots.overdispersion import plot_overdispersion
from shorth.plots.response import plot_response
from shorth.plots.view import response_name
from shorth.tables import scales

MOST_ROWS = 1000
ROLES = {
    "trials": "The trials are",
    "per": "The proportions are out of",
    "exposure": "The exposure is",
    "offset": "The offset is",
    "weights": "The weights are",
    "event": "Events are marked by",
    "groups": "The groups are",
    "time": "The rows are ordered in time by",
}
SCALES = {"identity": "", "log": "the logarithm of ", "logit": "the log odds of "}  # by link
CONSTANTS = {
    "group_sd": "the groups' standard deviation",
    "log_likelihood": "log-likelihood",
    "aic": "AIC",
    "parallel_p_value": "the p-value for parallel curves",
}
OF_CURVES = (
    "The curve runs between its two plateaus, bottom and top, and is half-way at the dose ec50. A "
    "positive slope means that it falls as the dose rises, and a negative one that it rises."
)


def _code(text: object) -> str:
    shown = f"{text:g}" if isinstance(text, float) else str(text).strip("`")
    return f"<code>{escape(shown)}</code>"


def _paragraph(sentences: Iterable[str]) -> str:
    return f"<p>{' '.join(filter(None, sentences))}</p>"


def _constant(name: str, value: float) -> str:
    """A likelihood is read by its differences, so it keeps a decimal however large it is."""
    places = 1 if name in ("log_likelihood", "aic") else decimals.places(value, 4)
    return f"{CONSTANTS.get(name, name)} {decimals.number(value, places)}"


def _positions(labels: pd.Index, chosen: Collection[Any]) -> pd.Series:
    """The chosen labels, indexed by their positions."""
    return pd.Series(labels)[labels.isin(chosen)]


class Report:
    """A model of the user's file, and a method for each section about it."""

    def __init__(self, arguments: str) -> None:
        progress.switch_off()  # what the notebook prints is seen only when it has finished
        self.arguments = json.loads(arguments)
        self.options = given(self.arguments, [*INTERVAL, "seed"])
        self.survived = self.options.pop("survived", None)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ShorthWarning)
            self.prediction = predict.compute(self.arguments)
            self.model = self.prediction.source.model
            self.built = self.model._built
            self.summary = self.model.summary(**given(self.arguments, ["level", "seed"]))
        heard = (str(each.message) for each in caught if each.category is ShorthWarning)
        self.warnings = list(dict.fromkeys(heard))  # for the terminal too
        self.percent = f"{100 * self.prediction.intervals.attrs['level']:g}%"
        self.measures, shortfalls = held_out.measured(self.model, self.options)
        self.warnings += shortfalls
        # The new rows that lie outside the training data; and their warnings, if others do not.
        self.untested, marked = pd.DataFrame(), list[str]()
        if (new := self.prediction.new) is not None:
            outside, said = extrapolated(self.built, new)
            self.untested = new[outside]
            marked = [] if of_sets(self.arguments) or outside.all() else said
        self.doubts = self.model.doubts(**given(self.arguments, ["seed"]))
        asked = kinds(self.arguments)
        default = self.arguments["method"] in (None, "auto", "conformal")
        self.messages = verdict.weighed(self.doubts, asked, default, self.warnings, marked)
        self.ringed = {row for message in self.messages for row in message.rows}

    def verdict(self) -> str:
        """Whether the intervals can be used, and each warning and note."""
        link = '<p><a href="#The-intervals">The intervals</a> are at the foot of this page.</p>'
        return verdict.opening(self.messages) + link

    def checks(self) -> str:
        """What was checked, and with what result."""
        about = "These checks could be run. With little data, they can miss a problem."
        return _paragraph([about]) + verdict.checks(self.summary.checks, self.messages)

    def _selection(self) -> str:
        if not (rule := self.built.fit.recipe.select):
            return ""
        kept = self.model.selected
        dropped = [name for name in self.built.encoder.design.term_names if name not in kept]
        lists = (", ".join(map(_code, names)) or "nothing" for names in (kept, dropped))
        return "Selection by {} kept {}, and dropped {}.".format(_code(rule), *lists)

    def fit(self) -> str:
        """The model, and all that its summary shows."""
        model, roles, summary = self.model, self.built.encoder.roles, self.summary
        about = [
            f"{_code(self.prediction.source.formula)}, fitted to {summary.n:,} rows with the "
            f"{model.family} family and the {model.link} link."
        ]
        named = {said: getattr(roles, role) for role, said in ROLES.items()}
        about += [f"{said} {_code(name)}." for said, name in named.items() if name is not None]
        if roles.family.inflated:
            terms = "~ " + self.prediction.source.call.options.get("inflation", "1").lstrip("~ ")
            about.append(
                f"The log odds of an extra zero follow {_code(terms)}, in the rows that start "
                "with <code>zeros:</code>."
            )
        constants = dict(summary.constants)
        if not roles.family.dispersed:
            del constants["dispersion"]
        listed = "; ".join(_constant(*each) for each in constants.items())
        opening = _paragraph([*about, self._selection()]) + self._coefficients()
        return f"{opening}<p>{listed[:1].upper()}{escape(listed[1:])}.</p>{self._variances()}"

    def _coefficients(self) -> str:
        """The table of coefficients in plain words, how to read it, and what may spoil it."""
        encoder, table = self.built.encoder, self.summary.coefficients
        every = [*self.built.coefficients.index, *(n.removeprefix("zeros: ") for n in table.index)]
        names = words.coefficient_names(list(table.index), every, encoder.variables)
        link = self.model.link
        scale = SCALES.get(link, f"the {link} of ") + _code(response_name(encoder.roles))
        spoiling = {doubt.message for doubt in self.doubts if "coefficient" in doubt.affects}
        own = " and ".join(each.name for each in self.messages if each.text in spoiling)
        about = [
            OF_CURVES
            if encoder.design.curves
            else f"An estimate is the change in {scale} when its term rises by 1, and the others "
            "stay as they are.",
            "A category is compared with its baseline, which has no row of its own."
            * any("compared with" in name for name in names),
            "The intercept is the value when every term is 0 or at its baseline."
            * ("Intercept" in names),
            "A row with × says how one term's effect changes with the other."
            * any(" × " in name for name in names),
            escape(self.summary._note),
            f"Before you use this table, see {own}." * bool(own),
        ]
        shown = decimals.with_limits(table, shared=False).set_axis(names)
        return shown.to_html() + _paragraph(about)

    def _variances(self) -> str:
        if len(table := self.model.variances) < 2:  # one is among the constants
            return ""
        about = "What the rows share, as standard deviations on the scale of the link:"
        return _paragraph([about]) + table.to_html(float_format="{:.3g}".format, na_rep="")

    def bands(self) -> str:
        """The band against each of the leading predictors."""
        drawn = []
        for name in figures.leading_predictors(self.built):
            about = f"The data and the {self.percent} limits for one row, against {name}."
            if len(self.built.encoder.variables) > 1:
                about += " The other columns are held as stated, so the points may scatter more."
            draw = partial(
                plot_band, self.model, self.built, name, None, None,
                options=self.options, ringed=self.ringed, untested=self.untested,
            )  # fmt: skip
            drawn.append(figures.figure(draw, about))
        return "".join(drawn) or "<p>The model has no predictor to plot against.</p>"

    def response_plot(self) -> str:
        """The response plot."""
        built, data = self.built, table_of(self.built, None)
        with unwarned():
            rows, places = observed(built, data)
            labels = data.index[places]
            limits = PreparedMethod.for_checking(built, self.options).limits(rows, labels)
        named = _positions(labels, self.ringed)
        draw = partial(plot_response, built.fit, rows, limits, built.encoder.roles, named=named)
        about = (
            f"Each row of the data and its {self.percent} limits, placed by the sum of the model's "
            "terms (the linear predictor)."
        )
        return figures.figure(draw, about)

    def overdispersion_plot(self) -> str:
        """The overdispersion plot, where there is one."""
        fit, family = self.built.fit, self.built.fit.recipe.family
        if family.survival or (family.has_trials and fit.sample.trials.max() == 1):
            kind = "survival times" if family.survival else "a yes or no"
            return f"<p>This plot does not apply to {kind}.</p>"
        named = _positions(complete(self.built).index[origins(fit.sample)], self.ringed)
        about = (
            "Each row's squared distance from its fitted value (its residual), beside the size "
            "that the model expects of it."
        )
        return figures.figure(partial(plot_overdispersion, fit, named=named), about)

    def coverage(self) -> str:
        """Coverage of single rows; and of new groups or later dates, if the model has them."""
        about = [
            "The model and its intervals were built again without some rows, and judged on those.",
            f"A row is covered if it lies within its limits, and the aim is {self.percent}.",
            "Each table has the subgroup that was covered least, which is low even by chance.",
            "A censored time counts as its chance of being covered."
            * self.built.encoder.roles.family.survival,
        ]
        return _paragraph(about) + self.measures

    def _meaning(self) -> tuple[str, list[str]]:
        """The heading of the fitted values, and sentences that say what the numbers are."""
        roles, attrs = self.built.encoder.roles, self.prediction.intervals.attrs
        arguments, asked = self.arguments, question(self.arguments)
        scale, kind = attrs.get("scale") or roles.response, "prediction limits"
        rows = "all the rows at once" if "row_level" in attrs else "each row"
        sets = arguments["by"] and f"each level of {_code(arguments['by'])}"
        estimates = {
            "mean": "mean" if roles.uncensored else "median",
            "quantile": f"{arguments.get('quantile')} quantile",
            "probability": f"chance of exceeding {arguments.get('probability')}",
        }
        if asked in estimates:
            heading, kind = f"fitted {estimates[asked]}", "confidence limits"
            subject = f"{_code(scale)}'s {escape(estimates[asked])} in {rows}"
        elif asked == "at_most":
            heading, rows = "expected count", f"rows in {sets}" if sets else "rows"
            subject = f"the number of {rows} with {_code(scale)} at most {_code(arguments[asked])}"
        elif asked == "total":
            heading, counts = "fitted total", "the counts behind " * (roles.per is not None)
            subject = f"the total of {counts}{_code(scale)} over {sets or 'all the rows'}"
        else:
            turned_back = scales.computed(roles) not in (None, scale)
            heading = "fitted median" if turned_back or roles.family.survival else "fitted mean"
            subject = f"{_code(scale)} in {rows}"
        kind = {"lower": "lower ", "upper": "upper "}.get(arguments["side"], "") + kind
        method = _code(attrs["method"]) if arguments["method"] else "default"
        said = [f"These are {self.percent} {kind} for {subject}, by the {method} method."]
        if self.survived is not None:
            said.append(f"Every number is for a subject who has outlived {_code(self.survived)}.")
        return heading, said

    def _notes(self) -> pd.Series:
        """For each row of the answer, the messages that are about it."""
        notes = pd.Series("", self.prediction.cells.index)
        if of_sets(self.arguments):
            return notes
        if "note" in self.prediction.intervals:
            return notes + self.prediction.intervals["note"].to_numpy()
        if self.prediction.new is not None:
            return notes.mask(notes.index.isin(self.untested.index), "extrapolation")
        for message in self.messages:
            notes[notes.index.isin(message.rows)] += f", see {message.name}"
        return notes.str.removeprefix(", ")

    def intervals(self) -> str:
        """The first rows and the first marked rows, with their limits."""
        notes = self._notes()
        marked = (notes != "").to_numpy()
        shown = (np.arange(len(notes)) < MOST_ROWS) | (marked & (marked.cumsum() <= MOST_ROWS))
        cells, found = self.prediction.cells[shown], self.prediction.intervals[shown]
        heading, about = self._meaning()
        answers = decimals.with_limits(found[["fit", "lower", "upper"]])
        answers.columns = [heading, "lower", "upper"]
        if "exceeds" in found:
            value = self.arguments["exceed"]
            value = value if isinstance(value, str) else f"{value:,.10g}"
            answers[f"chance of exceeding {value}"] = found["exceeds"].map(decimals.chance)
        if not shown.all():
            later = ", and later ones that are marked" * bool(shown[MOST_ROWS:].any())
            about.append(
                f"These are the first {MOST_ROWS:,} of {shown.size:,} rows{later}; "
                "<code>shorth predict</code> writes them all."
            )
        parts = [answers, cells][:: -1 if of_sets(self.arguments) else 1]
        if marked.any():
            about.append("Rows are numbered as in your file.")
            parts.insert(0, pd.DataFrame({"row": cells.index, "note": notes[shown].to_numpy()}))
        table = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        page = table.to_html(index=False)
        if marked.any():  # highlight each note, which is the second cell of its row
            page = re.sub(r"(<tr>\s*<td>[^<]*</td>\s*<td>)([^<]+)", r"\1<mark>\2</mark>", page)
        return _paragraph(about) + page
