"""`logistic4(dose, by=None, parallel=False)` in a formula, and what it cannot be combined with."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from shorth.arrays import Floats
from shorth.errors import InputError, listing
from shorth.fitting.curves import Curves
from shorth.fitting.recipe import Recipe
from shorth.kernels.problem import Terms
from shorth.tables import design, formula, syntax
from shorth.tables.roles import Roles

NAME = "logistic4"
_ARGUMENTS = "dose", "by", "parallel"
_TRUTHS = {"True": True, "TRUE": True, "False": False, "FALSE": False}


class Call(NamedTuple):
    """The term as it was typed, and its arguments as a formula has them."""

    text: str
    dose: str
    by: str | None
    parallel: bool

    @classmethod
    def among(cls, terms: list[Term]) -> "Call | None":
        """The call of `logistic4` in a right-hand side, if it has one. It must stand alone."""
        factors = [factor for term in terms if term.degree for factor in term.factors]
        texts = [each.expr for each in factors if formula.is_python(each)]
        if not any(f"{NAME}(" in text for text in texts):
            return None
        if len(factors) > 1 or syntax.call(texts[0], NAME) is None:
            raise InputError(
                f"{NAME} is the whole mean, so the formula can have no other term. For a curve in "
                f"each level of a factor f, write {NAME}(dose, by=f)."
            )
        return cls.parsed(texts[0])

    @classmethod
    def parsed(cls, text: str) -> "Call":
        """The call that this text is. `by` may be a column's name in quotes."""
        positional, named = syntax.call(text, NAME) or ([], {})
        given = dict(zip(_ARGUMENTS, positional, strict=False))
        repeated = len(positional) > len(_ARGUMENTS) or given.keys() & named.keys()
        given |= named
        if repeated or "dose" not in given or given.keys() - set(_ARGUMENTS):
            raise InputError(f"Write {NAME}(dose), or {NAME}(dose, by=f, parallel=True).")
        by, parallel = given.get("by", "None"), _TRUTHS.get(given.get("parallel", "False"))
        if parallel is None or (parallel and by == "None"):
            raise InputError(f"In {NAME}, parallel is True or False, and True needs by=.")
        if any(syntax.call(given["dose"], log) for log in ("log", "log2", "log10")):
            raise InputError(f"Give {NAME} the dose itself, and not its logarithm.")
        by = f"`{by[1:-1]}`" if by[0] in "'\"" else by
        by = factor[0][0] if (factor := syntax.call(by, "C")) and factor[0] else by
        return cls(text, given["dose"], None if by == "None" else by, parallel)

    @property
    def terms(self) -> list[Term]:
        """The dose as a term of its own, and then any `by` as a factor."""
        plain = self.dose.strip("`") in syntax.variables(self.dose)  # which is read more quickly
        texts = [self.dose if plain else f"I({self.dose})"]
        texts += [f"C({self.by})"] * (self.by is not None)
        return [term for text in texts for term in formula.terms(f"0 + {text}", [])]

    def learnt(self, frame: pd.DataFrame) -> design.Design:
        """The design, from training rows with nothing missing."""
        of_dose = design.from_terms(self.terms[:1], frame)
        dose = of_dose.matrix(frame)[0]
        if dose.shape[1] > 1 or not all(each.numeric for each in of_dose.variables.values()):
            raise InputError(f"The dose in {self.text} must be a number.")
        if (wrong := ~(np.isfinite(dose[:, 0]) & (dose[:, 0] >= 0))).any():
            raise InputError(
                f"The dose in {self.text} is {dose[wrong][0, 0]:g} in row {frame.index[wrong][0]}, "
                "but must be 0 or more. Give the dose itself, and not its logarithm."
            )
        of_level = design.from_terms(self.terms[1:], frame) if self.by else None
        levels = [name[name.find(")[") + 2 : -1] for name in of_level.names] if of_level else [""]
        curves = Curves(tuple(levels), self.parallel, dose.min(where=dose > 0, initial=1e300))
        build = partial(_columns, curves, of_dose, of_level)
        variables = of_dose.variables | (of_level.variables if of_level else {})
        one_term = Terms(np.zeros(curves.kinds.size, np.int64), np.zeros((1, 1), bool))
        return design.Design(variables, build, curves.names, [self.text], one_term, curves=curves)


def _columns(
    curves: Curves, of_dose: design.Design, of_level: design.Design | None, predictors: pd.DataFrame
) -> Floats:
    """The design of some rows, from the designs of their doses and their levels' indicators."""
    dose, level = (
        each.build(predictors[list(each.variables)]) if each else np.ones((len(predictors), 1))
        for each in (of_dose, of_level)
    )
    return curves.columns(dose[:, 0], level.argmax(axis=1))


def check(recipe: Recipe, roles: Roles) -> None:
    """Refuse what a curve cannot be combined with."""
    family, link = recipe.family, recipe.link.name
    others = {
        f"the {family.name} family": not family.has_curves,
        "random effects or groups": bool(roles.bars),
        "time": roles.time is not None,
        "select": recipe.select is not None,
        f"link='{link}', since the curve is the mean itself": link != family.links[0],
    }
    if refused := [what for what, present in others.items() if present]:
        hint = " For a curve in each group, use by=." if roles.bars else ""
        raise InputError(f"{NAME} cannot be combined with {listing(refused)}.{hint}")
