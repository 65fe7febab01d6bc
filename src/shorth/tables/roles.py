"""The columns that are not predictors: the response, and what comes with each row."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from shorth.arrays import Bools, Floats
from shorth.errors import InputError, warn
from shorth.families import Family, Link
from shorth.families.catalogue import FOR_SHARES, WITH_ZEROS
from shorth.tables import formula, frames, indicators, survival, syntax
from shorth.tables.bars import Bar, parted
from shorth.tables.computed import Computed, is_column
from shorth.tables.indicators import Indicator

NUMERIC_ROLES = "trials", "exposure", "offset", "weights"  # each of which may be one number
ROLES = *NUMERIC_ROLES, "event", "entry", "groups", "time"
Source = str | float | None  # a column's name, or one number for every row


def _source(frame: pd.DataFrame, source: Source, role: str) -> pd.Series:
    """A role's values, which are 1 by default. A column named for the role can stand in."""
    if source is None or isinstance(source, Real):
        return pd.Series(1.0 if source is None else float(source), frame.index, name=role)
    name = role if source not in frame.columns and role in frame.columns else str(source)
    values = frames.column(frame, name, f"the {role}")
    return pd.Series(frames.numbers(values), frame.index, name=name)


def _checked(values: pd.Series, good: Bools, rule: str) -> Floats:
    numbers = values.to_numpy(float)
    frames.refuse(values, ~np.isnan(numbers) & ~(np.asarray(good) & np.isfinite(numbers)), rule)
    return numbers


def _positive(frame: pd.DataFrame, source: Source, role: str) -> Floats:
    if source is None:
        return np.ones(len(frame))
    values = _source(frame, source, role)
    return _checked(values, values > 0, f"the {role} must be positive")


def _whole(values: pd.Series, least: int, what: str) -> Floats:
    good = ((values - values.round()).abs() < 1e-6) & (values.round() >= least)
    return np.rint(_checked(values, good, f"{what} must be a whole number, {least} or more"))


@dataclass(frozen=True)
class Roles:
    """Where to find the response, trials, exposure, offset, weights, events and groups."""

    family: Family
    response: str
    failures: str | None = None
    trials: Source = None
    exposure: Source = None
    offset: Source = None
    weights: Source = None
    event: str | None = None
    groups: str | None = None  # as the argument names it; `bars` has it too
    time: str | None = None
    bars: tuple[Bar, ...] = ()  # the random effects
    per: Source = None  # the response is a count divided by this: a proportion, or a rate
    coding: Indicator | None = None  # of the event column, or of a yes/no response
    censoring: str = "right"  # or left, or interval
    latest: str | None = None  # under interval censoring, where the response is the earliest time
    entry: str | None = None
    computed: dict[str, Computed] = field(default_factory=dict)  # by their expressions

    @property
    def _texts(self) -> list[str]:
        """The columns or expressions that say what was seen of each response."""
        texts = self.response, self.failures, self.event, self.latest, self.entry
        return list(filter(None, texts))

    def columns(self) -> list[str]:
        """The names of all the columns with a role."""
        read = [name for text in self._texts for name in syntax.variables(text)]
        named = self.trials, self.exposure, self.offset, self.weights, self.time, self.per
        return read + [name for name in named if isinstance(name, str)] + self.factors()

    def factors(self) -> list[str]:
        """The columns that hold groups."""
        return list(dict.fromkeys(name for bar in self.bars for name in bar.factor))

    def open_ended(self) -> list[str]:
        """The columns in which a missing value means that there is no bound."""
        return [name for text in self._bounds for name in syntax.variables(text)]

    @property
    def _bounds(self) -> list[str]:
        """Under interval censoring: the two times, and any code that says how to read them."""
        return list(filter(None, (self.response, self.latest, self.event))) if self.latest else []

    @property
    def uncensored(self) -> bool:
        """Whether the formula leaves no room for censoring or late entry."""
        return self.event is self.latest is self.entry is None

    def remembering(self, training: pd.DataFrame) -> "Roles":
        """The roles, with any expressions holding on to these rows' statistics."""
        texts = (text for text in self._texts if not is_column(text, training))
        computed = {text: Computed.learn(text, training, "the response") for text in texts}
        return replace(self, computed=computed)

    def values(self, text: str, frame: pd.DataFrame, purpose: str = "the response") -> pd.Series:
        """A column, or an expression in columns."""
        if text not in self.computed and is_column(text, frame):
            return frames.column(frame, text.strip("`"), purpose)
        expression = self.computed.get(text) or Computed.learn(text, frame, purpose)
        return expression.values(frame, purpose)

    def unit(self, frame: pd.DataFrame) -> Floats:
        """What each row's count is divided by to give the response's scale."""
        return _positive(frame, self.per, "weights")

    def as_counts(self, values: Floats, frame: pd.DataFrame) -> Floats:
        """Proportions or rates as counts, value × `unit` + 1e-9. Other responses are unchanged.

        The 1e-9 keeps rounding from putting a threshold just under a whole number.
        """
        return values if self.per is None else values * self.unit(frame) + 1e-9

    def _number(self, text: str, frame: pd.DataFrame) -> pd.Series:
        values = self.values(text, frame)
        return pd.Series(frames.numbers(values), frame.index, name=values.name)

    def trial_counts(self, frame: pd.DataFrame) -> Floats:
        """Each row's number of trials."""
        if not self.family.has_trials:
            return np.ones(len(frame))
        if self.failures is None or isinstance(self.trials, Real) or self.trials in frame.columns:
            source = self.trials if self.per is None else self.per
            return _whole(_source(frame, source, "trials"), 1, "the number of trials")
        successes, failures = syntax.variables(self.response), syntax.variables(self.failures)
        if set(successes) < set(failures):  # cbind(y, n - y), whose sum does not depend on y
            frame = frame.assign(**dict.fromkeys(successes, 0))
        if set(successes + failures) <= set(frame.columns):
            total = self._number(self.response, frame) + self._number(self.failures, frame)
            if "trials" in frame.columns:
                total = total.fillna(_source(frame, "trials", "trials"))
            return _whole(total.rename("successes + failures"), 1, "the number of trials")
        if "trials" not in frame.columns:
            raise InputError(
                f"New rows need their number of trials: add a column 'trials', or both "
                f"'{self.response}' and '{self.failures}'."
            )
        return replace(self, trials="trials").trial_counts(frame)

    def offsets(self, frame: pd.DataFrame) -> Floats:
        """Each row's offset, with the logarithm of its exposure."""
        total = np.zeros(len(frame))
        if self.offset is not None:
            offset = _source(frame, self.offset, "offset")
            total = _checked(offset, np.isfinite(offset), "the offset must be finite")
        if self.exposure is not None:
            total = total + np.log(_positive(frame, self.exposure, "exposure"))
        if self.per is not None and not self.family.has_trials:
            total = total + np.log(self.unit(frame))
        return total

    def row_weights(self, frame: pd.DataFrame, training: bool) -> Floats:
        """Variance weights, which new rows need too; or case weights, which they do not."""
        if training:
            values = _source(frame, self.weights, "weights")
            return _checked(values, values >= 0, "a weight cannot be negative")
        if not self.family.scaled:
            return np.ones(len(frame))
        if isinstance(self.weights, str) and {self.weights, "weights"}.isdisjoint(frame.columns):
            warn(f"The new rows have no '{self.weights}', so their limits are for a weight of 1.")
            return np.ones(len(frame))
        return _positive(frame, self.weights, "weights")

    def events(self, frame: pd.DataFrame) -> Floats:
        """1 where a survival time was seen, 0 where it was censored."""
        if self.event is None or self.coding is None:
            return np.ones(len(frame))
        return self.coding.read(self.values(self.event, frame, "the event"))

    def observations(self, frame: pd.DataFrame) -> dict[str, Floats]:
        """The fields of `Rows` that say what was seen of each response."""
        if self.latest is not None:
            bounds = [self._number(text, frame) for text in self._bounds]
            found = survival.within(*(survival.decoded(*bounds) if self.event else bounds))
        else:
            found = {"y": self.responses(frame), "event": self.events(frame)}
        if self.censoring == "left":
            found["window"] = np.where(found["event"] == 0, np.inf, 0)
        if self.entry is None:
            return found
        return survival.entered(found, self._number(self.entry, frame))

    def responses(self, frame: pd.DataFrame) -> Floats:
        """The response, checked against the family's support; a count if the family counts."""
        family = self.family
        if family.has_trials and self.coding is not None:
            return self.coding.read(self.values(self.response, frame))
        survival.refuse_bounds(self.values(self.response, frame))
        values = self._number(self.response, frame)
        if not family.discrete:
            rule = f"a {family.name} response must be {family.requirement}"
            if not family.survival and values.min() == 0 and family.possible(np.array(2.0)):
                rule += f". {WITH_ZEROS}"
            return _checked(values, family.possible(values.to_numpy(float)), rule)
        if self.per is not None:  # a file may hold a proportion to only a few digits
            counts = values * self.unit(frame)
            near = (counts - counts.round()).abs() <= np.minimum(5.1e-3 * self.unit(frame), 0.2)
            values = counts.where(~near, counts.round()).rename(f"{values.name} × {self.per}")
        elif family.has_trials and values.between(0, 1).all():
            rule = f"a proportion needs its trials, named by weights= alone. {FOR_SHARES}"
            frames.refuse(values, (values % 1 > 1e-6) & (values % 1 < 1 - 1e-6), rule)
        counts = _whole(values, int(family.least), f"a {family.name} count")
        if self.failures is not None:
            _whole(self._number(self.failures, frame), 0, "the number of failures")
        if family.has_trials:
            given = self.trials or self.per or self.failures
            rule = "that exceeds its trials" if given else "a count above 1 needs trials="
            frames.refuse(values, counts > self.trial_counts(frame), rule)
        return counts


def check_arguments(roles: Roles, link: str) -> None:
    """Refuse a role that the family and link have no use for."""
    family = roles.family
    for role, allowed, purpose in (
        ("trials", family.has_trials, "the binomial families"),
        ("event", family.survival, "the survival families"),
        ("entry", family.survival, "the survival families"),
        ("exposure", link == "log" and not family.survival, "a mean with the log link"),
    ):
        if getattr(roles, role) is not None and not allowed:
            raise InputError(f"{role} is for {purpose}, not {family.name} with the {link} link.")


def _split_response(roles: Roles) -> Roles:
    """Take the event out of `Surv(time, event)`, or the failures out of `successes + failures`."""
    timed: Any = survival.roles_of(roles.response)
    if timed:
        censored = timed.keys() & {"latest", "event"}
        for role, in_surv in (("event", censored), ("entry", "entry" in timed)):
            if in_surv and getattr(roles, role):
                raise InputError(
                    f"The {role} is given twice: in Surv, and as {role}=. Give it once."
                )
        if censored and not roles.family.survival:
            raise InputError(
                f"Censoring is for the survival families, not {roles.family.name}. "
                "Try family='lognormal'."
            )
        return replace(roles, **timed)
    response, *others = syntax.responses(roles.response)
    takes_failures = roles.family.has_trials and roles.trials is None
    if len(others) > 1 or (others and not takes_failures):
        raise InputError(
            f"'{roles.response}' names several responses. Only a binomial model without trials= "
            "takes two; for a sum write I(a + b), and for a vector use fit_multivariate."
        )
    return replace(roles, response=response, failures=others[0] if others else None)


def _with_groups(roles: Roles, frame: pd.DataFrame) -> Roles:
    """With `groups` as the random intercept that it stands for. The time is checked here too."""
    if not isinstance(roles.time, str | None):
        raise InputError(f"time must be a column's name; got {type(roles.time).__name__}.")
    if roles.time is not None:
        frames.column(frame, roles.time, "the time")
    own = () if roles.groups is None else (Bar("1", (roles.groups,)),)
    roles = replace(roles, bars=tuple(dict.fromkeys(own + roles.bars)))
    for name in roles.factors():
        frames.column(frame, name, "the groups")
    return roles


def learn(roles: Roles, link: str, frame: pd.DataFrame, event_value: Any) -> Roles:
    """Work out from the training rows in what form the response comes."""
    family = roles.family
    for role in (*NUMERIC_ROLES, "event", "entry", "groups"):
        source = getattr(roles, role)
        if isinstance(source, str):
            frames.refuse_calculation(frame, source, role)
            frames.column(frame, source, f"the {role}")
        elif not (source is None or (role in NUMERIC_ROLES and isinstance(source, Real))):
            raise InputError(f"{role} must be a column's name; got {type(source).__name__}.")
    event, entry = (name and f"`{name}`" for name in (roles.event, roles.entry))
    roles = _with_groups(_split_response(replace(roles, event=event, entry=entry)), frame)
    check_arguments(roles, link)

    values = roles.values(roles.response, frame)
    if roles.latest is not None and (blank := np.isnan(roles.observations(frame)["y"])).any():
        warn(f"Dropped {blank.sum()} of {len(frame)} training rows that have neither bound.")
    if roles.event is not None and roles.latest is None:
        status = roles.values(roles.event, frame, "the event")
        return replace(roles, coding=indicators.learn(status, event_value, survival=True))
    if family.has_trials and roles.trials is None and roles.failures is None:
        numeric = pd.to_numeric(values.astype(object), errors="coerce")
        if event_value is not None or numeric.notna().sum() < values.notna().sum() / 2:
            return replace(roles, coding=indicators.learn(values, event_value, survival=False))
        if roles.weights is not None and numeric.between(0, 1, inclusive="neither").any():
            return replace(roles, per=roles.weights, weights=None)
    if event_value is not None:
        raise InputError("event_value needs an event column, or a yes/no response.")
    return roles


def roles_and_terms(
    text: str, frame: pd.DataFrame, family: Family, link: Link, options: dict, random: bool
) -> tuple[Roles, str]:
    """The roles that a formula and `shorth.fit`'s options give, and the formula's fixed terms.

    `random` says whether the formula may have random effects.
    """
    left, right = formula.split(text, frame.columns, bars=random)
    fixed, bars = parted(right)
    roles = Roles(family, left, bars=bars, **{x: options[x] for x in ROLES if x in options})
    return learn(roles, link.name, frame, options.get("event_value")), fixed
