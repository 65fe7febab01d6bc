"""The interval methods by name, the models that each suits, and the default."""

from collections.abc import Callable
from dataclasses import dataclass

from shorth.errors import InputError, check_choice, warn
from shorth.families import FAMILIES
from shorth.fitting.fit import Detached, Fit, require_rows
from shorth.fitting.mixed_fit import MixedFit
from shorth.intervals import (
    averaging,
    bootstrap,
    conformal,
    exact,
    improved,
    normal,
    pivotal,
    residual,
    shorth,
)
from shorth.intervals.request import Request, Rule

EVERY = tuple(FAMILIES)
SURVIVAL = tuple(name for name, family in FAMILIES.items() if family.survival)
UNCENSORED = tuple(name for name in FAMILIES if name not in SURVIVAL)
GAUSSIAN = ("gaussian",)


@dataclass(frozen=True)
class Method:
    """A way to make intervals."""

    prepare: Callable[[Fit, Request], Rule]
    families: tuple[str, ...]
    draws: int = 0  # the default number of values simulated for each row; 0 if none are
    needs_rows: bool = False  # whether it uses the training rows
    groups: bool = False  # whether it allows for a random intercept
    smooths: bool = True


METHODS = {
    "shorth": Method(shorth.inflated, EVERY, shorth.DRAWS),
    "shorth-plain": Method(shorth.plain, EVERY, shorth.DRAWS),
    "shortest": Method(exact.shortest, EVERY),
    "quantile": Method(exact.quantile, EVERY),
    "classical": Method(residual.classical, GAUSSIAN),
    "residual-quantile": Method(residual.quantile, GAUSSIAN, needs_rows=True),
    "residual-conservative": Method(residual.conservative, GAUSSIAN, needs_rows=True),
    "residual-shorth": Method(residual.shorth, GAUSSIAN, needs_rows=True),
    "normal": Method(normal.normal, UNCENSORED, groups=True),
    "normal-cv": Method(normal.cross_validated, UNCENSORED, needs_rows=True),
    "bootstrap": Method(bootstrap.percentile, EVERY, bootstrap.DRAWS, needs_rows=True, groups=True),
    "bootstrap-normal": Method(
        bootstrap.smoothed, UNCENSORED, bootstrap.DRAWS, needs_rows=True, groups=True
    ),
    "model-average": Method(
        averaging.average, UNCENSORED, averaging.DRAWS, needs_rows=True, smooths=False
    ),
    "improved": Method(improved.improved, improved.FAMILIES, needs_rows=True, smooths=False),
    "conformal": Method(conformal.conformal, UNCENSORED, needs_rows=True),
    "pivotal": Method(pivotal.pivotal, SURVIVAL, needs_rows=True),
}


def automatic(fit: Fit) -> str:
    """The method that the book's comparison supports for this kind of model."""
    if isinstance(fit, Detached):
        name = "classical" if fit.recipe.family.name == "gaussian" else "shorth"
        warn(
            f"Without the training rows the default is method='{name}', which trusts the model. "
            "Pass data= to from_fitted for a safer one."
        )
        return name
    if isinstance(fit, MixedFit):
        return "normal" if fit.recipe.family.name == "gaussian" else "bootstrap"
    return "pivotal" if fit.recipe.family.survival else "conformal"


def _objection(name: str, fit: Fit) -> str | None:
    method, recipe = METHODS[name], fit.recipe
    if recipe.family.name not in method.families:
        return f"the {recipe.family.name} family"
    if isinstance(fit, MixedFit) and not method.groups:
        return "a model with groups"
    if recipe.smooth_of is not None and not method.smooths:
        return "a model with smooth terms"
    if name == "model-average" and not recipe.intercept:
        return "a model without an intercept"
    if name == "improved" and recipe.select in ("lasso", "elastic-net"):
        return "shrunken coefficients"
    return None


def resolve(name: str, fit: Fit) -> str:
    """The name of the method to run, once it is known to suit the fit."""
    check_choice("method", name, ["auto", *METHODS])
    if name == "auto":
        return automatic(fit)
    if objection := _objection(name, fit):
        suitable = ", ".join(other for other in METHODS if not _objection(other, fit))
        raise InputError(f"method='{name}' does not suit {objection}. These do: {suitable}.")
    if METHODS[name].needs_rows:
        require_rows(fit, f"method='{name}'")
    return name
