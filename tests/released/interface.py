"""A description of the public interface. At a release, save it beside the earlier ones:

python tests/released/interface.py > tests/released/interface-VERSION.json
"""

import inspect
import json
from pathlib import Path

import nbformat

import shorth
from shorth.cli.arguments import parser
from shorth.comparing.comparison import Comparison
from shorth.doubts.record import Doubt
from shorth.families import FAMILIES, Distribution
from shorth.fitting.estimation import SELECTORS
from shorth.inference.bootstrap import Bootstrap
from shorth.inference.multivariate import MultivariateModel
from shorth.inference.regions import Region, Test
from shorth.intervals.catalogue import METHODS
from shorth.questions.summary import Summary

RESULTS = (Bootstrap, Comparison, Doubt, MultivariateModel, Region, Summary, Test)
SCIPY_LIKE = ("cdf", "sf", "ppf", "isf", "pdf", "logpdf", "rvs", "mean", "median", "var", "std")


def _arguments(function):
    """Each argument's position, or "keyword", and its default, or "required"."""
    return {
        each.name: [
            at if each.kind is each.POSITIONAL_OR_KEYWORD else each.kind.description,
            "required" if each.default is each.empty else repr(each.default),
        ]
        for at, each in enumerate(inspect.signature(function).parameters.values())
    }


def _names():
    public = {name: getattr(shorth, name) for name in shorth.__all__}
    public["datasets.load"] = shorth.datasets.load
    for kind in (shorth.Model, *RESULTS):
        members = {*vars(kind), *getattr(kind, "__dataclass_fields__", ()), *kind.__annotations__}
        for name in sorted(name for name in members if not name.startswith("_")):
            public[f"{kind.__name__}.{name}"] = getattr(kind, name, None)
    public |= {f"Distribution.{name}": getattr(Distribution, name) for name in SCIPY_LIKE}
    return {name: _arguments(it) if inspect.isfunction(it) else {} for name, it in public.items()}


def _flags():
    (commands,) = (action for action in parser()._actions if isinstance(action.choices, dict))
    return {
        name: {
            flag: [str(action.nargs), "required" if action.required else repr(action.default)]
            for action in command._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, command in commands.choices.items()
    }


def _parameters(path):
    found = {}
    for cell in nbformat.read(path, 4).cells:
        if "parameters" in cell.metadata.get("tags", ()):
            exec(cell.source, {}, found)
    return {name: ["parameter", repr(value)] for name, value in found.items()}


def describe(root):
    """By section and entry: the arguments, flags, parameters or choices."""
    notebooks = sorted(set(root.glob("notebooks/*/*.ipynb")) - set(root.glob("*/*/*.rerun.*")))
    choices = {f"link of {name}": family.links for name, family in FAMILIES.items()}
    choices |= {"family": FAMILIES, "method": METHODS, "select": SELECTORS}
    choices["data set"] = shorth.datasets.NAMES
    return {
        "names": _names(),
        "commands": _flags(),
        "notebooks": {path.relative_to(root).as_posix(): _parameters(path) for path in notebooks},
        "choices": {name: {each: ["choice", ""] for each in it} for name, it in choices.items()},
    }


if __name__ == "__main__":
    sections = [
        f'"{section}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(it)}" for name, it in entries.items())
        + "\n}"
        for section, entries in describe(Path.cwd()).items()
    ]
    print("{" + ",\n".join(sections) + "}")
