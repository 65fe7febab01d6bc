"""The parts of a report, as HTML. Everything that came from the user's file is escaped."""

import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from html import escape

import pandas as pd

from shorth import progress
from shorth.api import compare
from shorth.cli import decimals, figures, predict
from shorth.cli.answers import of_sets, question
from shorth.cli.arguments import INTERVAL, given, in_flags
from shorth.comparing import subgroups
from shorth.comparing.comparison import Comparison
from shorth.errors import InputError, ShorthWarning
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
CONSTANTS = {
    "group_sd": "the groups' standard deviation",
    "log_likelihood": "log-likelihood",
    "aic": "AIC",
}


def _bullets(sentences: Iterable[str]) -> str:
    said = map(in_flags, dict.fromkeys(sentences))
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in said)
    return f"<ul>{items}</ul>" if items else ""


def _code(text: object) -> str:
    return (
        f"<code>{escape(f'{text:g}' if isinstance(text, float) else str(text).strip('`'))}</code>"
    )


def _paragraph(sentences: Iterable[str]) -> str:
    return f"<p>{' '.join(filter(None, sentences))}</p>"


def _constant(name: str, value: float) -> str:
    """A likelihood is read by its differences, so it keeps a decimal however large it is."""
    places = 1 if name in ("log_likelihood", "aic") else decimals.places(value, 4)
    return f"{CONSTANTS.get(name, name)} {decimals.number(value, places)}"


def _coverage_table(found: Comparison) -> str:
    """All the rows, each third of the fitted values, and the subgroup that is covered least."""
    every, worst = found.subgroups.droplevel(found.index.names), found["worst"].item()
    names = [subgroups.ALL, *(f"{third} third of fits" for third in subgroups.THIRDS), worst]
    table = every.loc[[name for name in dict.fromkeys(names) if name in every.index]]
    shown = {
        "rows": table["rows"].map("{:,.0f}".format),
        "covered": table["coverage"].map("{:.1%}".format),
        "95% limits": [
            f"{low:.1%} to {high:.1%}" for low, high in table[["lower", "upper"]].to_numpy()
        ],
    }
    return pd.DataFrame(shown).rename_axis(None).to_html()


class Report:
    """A model of the user's file, and a method for each section about it."""

    def __init__(self, arguments: str) -> None:
        progress.switch_off()  # what the notebook prints is seen only when it has finished
        self.arguments, self.warnings = json.loads(arguments), list[str]()
        self.options = given(self.arguments, INTERVAL | {"seed": None})
        self.survived = self.options.pop("survived", None)
        with self._listening():
            self.prediction = predict.compute(self.arguments)
            self.model, self.built = self.prediction.model, self.prediction.model._built
            self.summary = self.model.summary(
                **given(self.arguments, {"level": None, "seed": None})
            )
        self.percent = f"{100 * self.prediction.intervals.attrs['level']:g}%"

    @contextmanager
    def _listening(self) -> Iterator[list[str]]:
        """Keep the warnings for the terminal. The list that it gives gets those which are new."""
        new: list[str] = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ShorthWarning)
            yield new
        heard = (str(each.message) for each in caught if each.category is ShorthWarning)
        new += [message for message in dict.fromkeys(heard) if message not in self.warnings]
        self.warnings += new

    def advice(self) -> str:
        """What looks wrong, what to do about it, and what was checked."""
        checks = escape(", ".join(self.summary.checks))
        verdict = "were run" if self.summary.doubts else "found nothing amiss"
        said = (
            f"<p>These checks {verdict}: {checks}.</p>"
            if checks
            else "<p>No check could be run.</p>"
        )
        return _bullets(self.summary.doubts + self.warnings) + said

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
            f"{_code(self.arguments['formula'])}, fitted to {summary.n:,} rows with the "
            f"{model.family} family and the {model.link} link."
        ]
        about += [
            f"{said} {_code(name)}."
            for role, said in ROLES.items()
            if (name := getattr(roles, role)) is not None
        ]
        if roles.family.inflated:
            terms = "~ " + (self.arguments["inflation"] or "1").lstrip("~ ")
            about.append(
                f"The log odds of an extra zero follow {_code(terms)}, in the rows that start "
                "with <code>zeros:</code>."
            )
        constants = dict(summary.constants)
        if not roles.family.dispersed:
            del constants["dispersion"]
        listed = "; ".join(_constant(*each) for each in constants.items())
        table = decimals.with_limits(summary.coefficients, shared=False).to_html()
        return (
            _paragraph([*about, self._selection()])
            + _paragraph([f"{listed[:1].upper()}{escape(listed[1:])}."])
            + table
            + _paragraph([escape(summary._note)])
            + self._variances()
        )

    def _variances(self) -> str:
        if len(table := self.model.variances) < 2:  # one is among the constants
            return ""
        about = "What the rows share, as standard deviations on the scale of the link:"
        return _paragraph([about]) + table.to_html(float_format="{:.3g}".format, na_rep="")

    def bands(self) -> str:
        """The band against each of the leading predictors."""
        drawn = []
        for name in figures.leading_predictors(self.built):
            about = f"The data, the fit and the {self.percent} limits for one row, against {name}."
            if len(self.built.encoder.variables) > 1:
                about += " The points differ in the held predictors too, so they may scatter more."
            with warnings.catch_warnings(record=True) as caught:  # about rows of our own making
                warnings.simplefilter("always", ShorthWarning)
                drawn.append(figures.figure(partial(self.model.plot, name, **self.options), about))
            drawn.append(
                _bullets(str(each.message) for each in caught if "of the band" in str(each.message))
            )
        return "".join(drawn) or "<p>The model has no predictor to plot against.</p>"

    def response_plot(self) -> str:
        """The response plot."""
        about = (
            f"The training rows and their {self.percent} limits, placed by the linear predictor."
        )
        return figures.figure(partial(self.model.plot_response, **self.options), about)

    def overdispersion_plot(self) -> str:
        """The overdispersion plot, where there is one."""
        family = self.built.fit.recipe.family
        if family.survival or (family.has_trials and self.built.fit.sample.trials.max() == 1):
            kind = "survival times" if family.survival else "a yes or no"
            return f"<p>This plot does not apply to {kind}.</p>"
        about = "Each row's squared residual, beside the variance that the model expects."
        return figures.figure(self.model.plot_overdispersion, about)

    def _held_out(self, **holding: bool) -> str:
        options = dict(self.options)
        with self._listening() as new:
            try:
                found = compare(
                    self.model, methods=options.pop("method", None), **holding, **options
                )
            except InputError as error:
                gist = str(error).replace("model 'model'", "the model").partition(" Pass ")[0]
                return f"<p>One measure could not be made. {escape(gist)}</p>"
        about = f"With {escape(found.attrs['held_out'])} held out"
        if (length := found["length"].item()) < float("inf"):
            text = decimals.number(length, decimals.places(length, 3))
            about += f", the mean length is {text}, in the units of {_code(found.attrs['scale'])}"
        return f"<p>{about}:</p>{_coverage_table(found)}{_bullets(new)}"

    def coverage(self) -> str:
        """Coverage of single rows; and of new groups or later dates, if the model has them."""
        encoder = self.built.encoder
        about = [
            "The model and its intervals were built again without some rows, and judged on those.",
            f"The aim is {self.percent} for each single row.",
            "Each table has the subgroup that was covered least, which is low even by chance.",
            "A censored time counts as its chance of being covered."
            * encoder.roles.family.survival,
        ]
        timed = encoder.roles.time is not None  # then single rows would be filled in, not forecast
        parts = [] if timed else [self._held_out(groups=False, time=False)]
        if encoder.roles.bars:
            parts.append(self._held_out(time=False))
        if timed or any(
            each.dates and not each.dates.durations for each in encoder.variables.values()
        ):
            parts.append(self._held_out(groups=False))
        return _paragraph(about) + "".join(parts)

    def _meaning(self) -> tuple[str, list[str]]:
        """The heading of the fitted values, and sentences that say what the numbers are."""
        roles, attrs, arguments = (
            self.built.encoder.roles,
            self.prediction.intervals.attrs,
            self.arguments,
        )
        scale = attrs.get("scale") or roles.response
        asked, kind = question(arguments), "prediction limits"
        if asked == "at_most":
            each = f" in each level of {_code(arguments['by'])}" if arguments["by"] else ""
            heading = "expected count"
            subject = (
                f"the number of rows{each} with {_code(scale)} at most {_code(arguments[asked])}"
            )
        elif asked in ("mean", "quantile", "probability"):
            centre = "mean" if roles.uncensored else "median"
            what = {
                "mean": centre,
                "quantile": f"{arguments.get('quantile')} quantile",
                "probability": f"chance of exceeding {arguments.get('probability')}",
            }[asked]
            rows = "all the rows at once" if "row_level" in attrs else "each row"
            heading, kind = f"fitted {what}", "confidence limits"
            subject = f"{_code(scale)}'s {escape(what)} in {rows}"
        elif asked == "total":
            each = f"each level of {_code(arguments['by'])}" if arguments["by"] else "all the rows"
            counts = "the counts behind " * (roles.per is not None)
            heading, subject = "fitted total", f"the total of {counts}{_code(scale)} over {each}"
        else:
            turned_back = scales.computed(roles) not in (None, scale)
            heading = "fitted median" if turned_back or roles.family.survival else "fitted mean"
            rows = "all the rows at once" if "row_level" in attrs else "each row"
            subject = f"{_code(scale)} in {rows}"
        kind = {"lower": "lower ", "upper": "upper "}.get(arguments["side"], "") + kind
        method = _code(attrs["method"])
        said = [f"These are {self.percent} {kind} for {subject}, by the {method} method."]
        if self.survived is not None:
            said.append(f"Every number is for a subject who has outlived {_code(self.survived)}.")
        return heading, said

    def intervals(self) -> str:
        """The first rows, with their limits."""
        cells, found = (
            self.prediction.cells.head(MOST_ROWS),
            self.prediction.intervals.head(MOST_ROWS),
        )
        heading, about = self._meaning()
        answers = decimals.with_limits(found[["fit", "lower", "upper"]]).rename(
            columns={"fit": heading}
        )
        if "exceeds" in found:
            value = self.arguments["exceed"]
            name = (
                f"chance of exceeding {value if isinstance(value, str) else format(value, ',.10g')}"
            )
            answers[name] = found["exceeds"].map(decimals.chance)
        if (count := len(self.prediction.cells)) > MOST_ROWS:
            about.append(
                f"These are the first {MOST_ROWS:,} of {count:,} rows; <code>shorth predict</code> "
                "writes them all."
            )
        parts = [part.reset_index(drop=True) for part in (answers, cells)]
        table = pd.concat(parts[::-1] if of_sets(self.arguments) else parts, axis=1)
        with pd.option_context("display.max_colwidth", 80):
            return _paragraph(about) + table.to_html(index=False)
