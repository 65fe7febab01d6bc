"""The commands and their flags. Nothing numerical is imported here, so `--help` is quick."""

import argparse
import re
from collections.abc import Iterable
from typing import Any, NoReturn

from shorth import __version__

Arguments = dict[str, Any]


def column_or_number(text: str) -> str | float:
    """A number if the text is one, and otherwise a column's name."""
    try:
        return float(text)
    except ValueError:
        return text


def _flag(text: str, metavar: str, kind: Any = str) -> dict[str, Any]:
    return {"help": text, "metavar": metavar, "type": kind}


def _switch(text: str) -> dict[str, Any]:
    return {"help": text, "action": "store_true", "default": None}


MODEL = {
    "link": _flag("identity, log, logit, probit, cloglog or inverse", "LINK"),
    "trials": _flag("binomial trials: a column or a number", "COLUMN", column_or_number),
    "exposure": _flag("a column whose logarithm is the offset", "COLUMN"),
    "offset": _flag("a column added to the linear predictor", "COLUMN"),
    "weights": _flag("variance weights, case weights, or a proportion's trials", "COLUMN"),
    "event": _flag("the column that marks uncensored times", "COLUMN"),
    "event_value": _flag("the value that marks an event or a success", "VALUE"),
    "entry": _flag("the column of times at which rows came under observation", "COLUMN"),
    "groups": _flag("a column whose levels share a random intercept", "COLUMN"),
    "time": _flag("the column of numbers or dates that orders the rows", "COLUMN"),
    "dispersion": _flag("a known dispersion", "NUMBER", float),
    "inflation": _flag("the terms of a zero-inflated family's zero part", "TERMS"),
    "power": _flag("Tweedie's power (estimated when absent)", "P", float),
    "select": _flag("variable selection, such as backward-aic or lasso-refit", "RULE"),
    "mixing": _flag("the elastic net's share of lasso penalty (default 0.5)", "NUMBER", float),
    "early_stop": _switch("end the lasso's path as glmnet does"),
    "seed": _flag("the random seed (default 0)", "N", int),
}
INTERVAL = {
    "level": _flag("the probability of covering (default 0.95)", "L", float),
    "method": _flag("the interval method (default auto)", "M"),
    "side": _flag("both (default), lower or upper", "SIDE"),
    "tails": _flag("shortest (default) or equal", "TAILS"),
    "draws": _flag("simulated values, resamples or splits", "B", int),
    "d": _flag("the number of parameters to allow for", "D", int),
    "survived": _flag("a time already survived: a column or a number", "COLUMN", column_or_number),
    "randomised": _switch("randomise the limits of counts"),
}
QUESTIONS = {
    "simultaneous": _switch("limits that hold all the rows at once"),
    "back_transform": _switch("for a response such as log(y), limits in y's units"),
    "exceed": _flag("add the chance of exceeding this column or number", "VALUE", column_or_number),
    "total": _switch("one interval, for the sum of the rows' responses"),
    "by": _flag("a total, or a count, for each level of this column", "COLUMN"),
    "mean": _switch("confidence limits for each row's mean, or a censored one's median"),
    "quantile": _flag("confidence limits for each row's Q-quantile", "Q", float),
    "probability": _flag(
        "confidence limits for the chance of exceeding", "VALUE", column_or_number
    ),
    "at_most": _flag("predict how many rows will not exceed this", "VALUE", column_or_number),
    "notes": _switch("add a column of remarks on each row, such as an extrapolation"),
}
FILES = {
    "encoding": _flag("such as utf-8 or cp1252", "NAME"),
    "delimiter": _flag("one character, 'tab' or 'space'", "CHAR"),
    "decimal": {"help": "the decimal mark", "choices": [".", ","], "metavar": "MARK"},
    "header_row": _flag("the row that holds the column names", "N", int),
    "sheet": _flag("the worksheet of an xlsx file", "NAME"),
    "date_order": {"help": "dmy or mdy", "choices": ["dmy", "mdy"], "metavar": "ORDER"},
}
RUNS = {
    "runs": _flag("runs of each scenario (default: as stored)", "N", int),
    "set": _flag("other values of a setting, such as n=37,500; may be repeated", "NAME=VALUES")
    | {"action": "append"},
    "jobs": _flag("processes (default: every core)", "J", int),
    "scheduler": _flag("a Dask scheduler to use instead", "ADDRESS"),
}


def given(arguments: Arguments, names: Iterable[str]) -> Arguments:
    """Those of these flags that were set."""
    return {name: arguments[name] for name in names if arguments.get(name) is not None}


def in_flags(message: str) -> str:
    """A message in the command's words: `--family gamma` for Python's `family='gamma'`."""
    names = "|".join(["family", *MODEL, *INTERVAL, *QUESTIONS, "trust"])

    def flag(found: re.Match[str]) -> str:
        value = (found["value"] or "").strip("'")
        value = "" if value == "True" else f"'{value}'" if " " in value else value
        return f"--{found['name'].replace('_', '-')} {value}".rstrip()

    argument = rf"(?<![\w'(-])(?P<name>{names})=(?P<value>'[^']*'|True|\d+(\.\d+)?)?"
    return re.sub(argument, flag, message.replace("shorth.compare", "shorth report"))


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"shorth: error: {message}. See '{self.prog} --help'.\n")


class _InPlaceOf(argparse.Action):
    """A flag that stands for some arguments, which are then no longer required."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: Any = None) -> None:
        setattr(namespace, self.dest, value)
        for replaced in self.const:
            replaced.required = False


def _add(group: Any, flags: dict[str, Any], prefix: str = "") -> None:
    """Add these flags to a command, or to one of its groups."""
    for name, settings in flags.items():
        group.add_argument(f"--{prefix}{name.replace('_', '-')}", **settings)


def _add_model_flags(command: argparse.ArgumentParser) -> list[argparse.Action]:
    """Add what describes a model and its file of rows. Gives the arguments that are required."""
    rows = "the training rows: text, xlsx, Parquet or Stata; - for stdin"
    families = (
        "gaussian, poisson, quasi-poisson, truncated-poisson, negative-binomial, "
        "zero-inflated-poisson, zero-inflated-negative-binomial, binomial, beta-binomial, beta, "
        "gamma, tweedie, weibull, lognormal or loglogistic"
    )
    required = [
        command.add_argument("data", metavar="DATA", help=rows),
        command.add_argument("formula", **_flag("such as 'count ~ dose + C(strain)'", "FORMULA")),
        command.add_argument("--family", required=True, metavar="F", help=families),
    ]
    _add(command, {"censored": _switch("read a response such as <0.5 or >100 as censored")})
    _add(command.add_argument_group("the model"), MODEL)
    _add(command.add_argument_group("reading files (detected unless given)"), FILES)
    return required


def _add_question_flags(command: argparse.ArgumentParser) -> None:
    """Add a model, to be fitted or loaded, and what is asked of it."""
    command.add_argument(
        "--model",
        action=_InPlaceOf,
        const=_add_model_flags(command),
        metavar="FILE",
        help="a model from shorth fit, in place of DATA, FORMULA, --family and the model's flags",
    )
    command.add_argument("--trust", **_switch("let the formula of --model run any code"))
    command.add_argument("--new", metavar="FILE", help="the rows to predict (default: DATA)")
    _add(command.add_argument_group("the interval"), INTERVAL)
    _add(command.add_argument_group("other questions"), QUESTIONS)
    of_new = command.add_argument_group("reading the file of --new, where it is unlike DATA")
    _add(of_new, FILES, "new-")


def parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    top = _Parser(prog="shorth", description="Prediction intervals for regression models.")
    top.add_argument("--version", action="version", version=f"shorth {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: str, text: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        added.set_defaults(run=run)
        return added

    fit = command("fit", "predict:fit", "save a model, with its training rows, for --model")
    _add_model_flags(fit)
    fit.add_argument("--output", metavar="FILE", required=True, help="the model's file to write")

    predict = command("predict", "predict:predict", "write rows back with fit, lower and upper")
    _add_question_flags(predict)
    predict.add_argument("--output", metavar="FILE", help=".csv, .tsv or .xlsx (default: stdout)")

    report = command("report", "report:report", "write one HTML page about a model")
    _add_question_flags(report)
    report.add_argument("--output", metavar="FILE", required=True, help="the page to write")

    reproduce = command("reproduce", "studies:reproduce", "compute a table's missing runs")
    reproduce.add_argument(
        "tables",
        metavar="TABLE",
        nargs="+",
        help="olive2021:1, a chapter (rathnayake2019:4), a paper, all, or one of our own studies",
    )
    _add(reproduce, RUNS)

    scoreboard = command("scoreboard", "studies:scoreboard", "give every printed cell a verdict")
    for each in (reproduce, scoreboard):
        each.add_argument("--seed", default=0, **_flag("the runs' seed (default 0)", "S", int))
        each.add_argument("--results", **_flag("the store (default: results)", "DIR"))
    return top
