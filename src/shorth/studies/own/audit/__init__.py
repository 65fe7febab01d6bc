"""Our own study: every question, put to every kind of model, in every ordinary trouble."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from shorth.arrays import Floats
from shorth.doubts import Target
from shorth.errors import InputError, ShorthWarning
from shorth.model import Model
from shorth.questions import ask, doses, inverse, means
from shorth.questions.search import Line
from shorth.studies.own.audit.cases import KINDS, OF_GROUPS, TROUBLES, suits
from shorth.studies.own.audit.scenes import Scene
from shorth.studies.own.common import LEVEL, Generator, ends
from shorth.studies.scenario import Outcome, Scenario, covers

DRAWS, NEW, POINTS = 200, 240, 24
SAMPLED = 50 * DRAWS  # enough responses to stand for a row's true distribution
RUNS = 12
ROUND = 1  # raise it after mending what the stored scenes showed, so that the next are fresh
ABSURD = 100  # times the range that holds 95% of the true responses
MEASURES = "coverage", "silent", "warned", "length", "absurd", "unflagged", "refused"
OF_NEW_ROWS = "Extrapolation", "No row's"  # true remarks on what was asked, and no doubts
VAST = "Vast limits", "No plateau"
BEYOND_THE_ROWS = "too few to calibrate", "beyond what"  # warnings of the level that name few rows


class Answer(NamedTuple):
    """The share of a run's limits that held their truths; and each one's length, in true ranges."""

    coverage: float
    lengths: Floats


def _judged(scene: Scene, limits: pd.DataFrame, truths: Floats, responses: Floats) -> Answer:
    """`truths` has a column for each pair of limits. So has `responses`, which sets the scale."""
    lower, upper = ends(limits)
    ranges = np.ptp(np.quantile(responses, [0.025, 0.975], axis=0), axis=0) + scene.family.discrete
    ranges = np.maximum(ranges, responses.std() / 10)
    return Answer(float(np.mean((lower <= truths) & (truths <= upper))), (upper - lower) / ranges)


def _row(scene: Scene, model: Model, new: pd.DataFrame) -> Answer:
    y = scene.draw(new[:POINTS], DRAWS)
    return _judged(scene, model.predict_interval(new[:POINTS], back_transform=True), y, y)


def _batch(scene: Scene, model: Model, new: pd.DataFrame) -> Answer:
    """As many rows as the training rows can calibrate, and at least two."""
    batch = new[: max(scene.n // 45, 2)]
    limits = model.predict_interval(batch, simultaneous=True, back_transform=True)
    y = scene.draw(batch, 5 * DRAWS)
    held = covers(ends(limits), y).all(axis=1)
    return _judged(scene, limits, y, y)._replace(coverage=float(held.mean()))


def _total(scene: Scene, model: Model, new: pd.DataFrame) -> Answer:
    """Of 2 to 5 rows, of 6 to 40, and of the rest."""
    cuts = np.cumsum([0, scene.rng.integers(2, 6), scene.rng.integers(6, 41)])
    sets = np.searchsorted(cuts, np.arange(len(new)), "right")
    limits = model.predict_total(new.assign(set=sets), by="set", back_transform=True)
    y = np.add.reduceat(scene.draw(new, DRAWS), cuts, axis=1)
    return _judged(scene, limits, y, y)


def _mean(scene: Scene, model: Model, new: pd.DataFrame) -> Answer:
    """In a third of the runs, all at once."""
    rows, together = new[:POINTS], bool(scene.rng.random() < 1 / 3)
    limits = model.mean_interval(rows, back_transform=True, simultaneous=together)
    answer = _judged(scene, limits, scene.mean(rows), scene.draw(rows, DRAWS))
    return answer._replace(coverage=float(answer.coverage == 1)) if together else answer


def _coefficient(scene: Scene, model: Model, new: pd.DataFrame) -> Answer:
    """A summary lists its doubts, so those that touch its coefficients count as warnings."""
    true = pd.Series(scene.coefficients())
    limits = model.summary().coefficients.reindex(true.index)
    for doubt in model.doubts():
        if "coefficient" in doubt.affects:
            warnings.warn(doubt.message, ShorthWarning, stacklevel=1)
    units = np.where(true.index == "x", scene.x_unit, 1) / scene.eta_unit / (4 * scene.noise())
    units = np.where(true.index.str.startswith("ec50"), 1 / scene.x_unit, units)
    lengths = (limits["upper"] - limits["lower"]).to_numpy() * units
    return Answer(float(true.between(limits["lower"], limits["upper"]).mean()), lengths)


def _along_x(new: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Rows that differ only in x, and their other values."""
    given = new[:1].drop(columns="x")
    return given.loc[given.index.repeat(POINTS)].assign(x=new["x"][:POINTS].to_numpy()), given


def _inverse(scene: Scene, model: Model, new: pd.DataFrame) -> Answer:
    """A set holds the true x when the limits there hold y. A third of the runs have replicates."""
    rows, given = _along_x(new)
    copies = 1 if scene.family.survival or scene.rng.random() < 2 / 3 else 3
    y = scene.modelled(rows, DRAWS, copies).reshape(copies, DRAWS, POINTS)
    line = Line.of(model._built, "x", given, None)

    def band_at_truths(asked: ask.Asked) -> ask.Answer:
        band = inverse.band_for(asked, line, y[:, 0, 0], None)
        return ask.Answer(band(rows["x"].to_numpy()), band.method, Target("inverse", rows))

    limits = ask.ask(band_at_truths, model._built, ask.NO_ROWS, LEVEL)
    return _judged(scene, limits, y.mean(axis=0), y.mean(axis=0))


def _dose(scene: Scene, model: Model, new: pd.DataFrame) -> Answer:
    """Six doses, each the one that gives its true mean; in half the runs, beside a control."""
    rows, given = _along_x(new)
    rows, built, trials = rows[:6], model._built, scene.truth.options.get("trials", 1)
    line, true = Line.of(built, "x", given, None, trials=1, weights=1), scene.mean(rows) / trials
    controlled = scene.rng.random() < 0.5 and (rows["x"] > line.span[0]).all()
    control = line.span[0] if controlled else None
    values = true if control is None else true * trials / scene.mean(rows.assign(x=control))

    def bands_at_truths(asked: ask.Asked) -> ask.Answer:
        response, found = means.response_of(asked), []
        for x, value in zip(rows["x"], values, strict=True):
            band, height = doses.band_for(response, line, value, control, asked.request)
            found.append(band(np.array([x])).assign(height=height))
        return ask.Answer(pd.concat(found), band.method, Target("dose", rows))

    limits = ask.ask(bands_at_truths, built, ask.NO_ROWS, LEVEL, back_transform=True)
    return _judged(scene, limits, limits["height"].to_numpy(), scene.draw(rows, DRAWS) / trials)


def _quantile(scene: Scene, model: Model, new: pd.DataFrame) -> Answer:
    """One from the 10% to the 90% quantile."""
    y, q = scene.modelled(new[:6], SAMPLED), scene.rng.uniform(0.1, 0.9)
    true = np.quantile(y, q, axis=0, method="inverted_cdf")
    return _judged(scene, model.quantile_interval(new[:6], q), true, y)


def _probability(scene: Scene, model: Model, new: pd.DataFrame) -> Answer:
    """Of exceeding such a quantile, or one less than it if that is a count's greatest value."""
    y = scene.modelled(new[:6], SAMPLED)
    values = np.quantile(y, scene.rng.uniform(0.1, 0.9), axis=0, method="inverted_cdf")
    values -= values == y.max(axis=0)
    limits, true = model.probability_interval(new[:6].assign(v=values), "v"), (y > values).mean(0)
    lengths = (limits["upper"] - limits["lower"]).to_numpy()
    return Answer(float(np.mean((limits["lower"] <= true) & (true <= limits["upper"]))), lengths)


def _count(scene: Scene, model: Model, new: pd.DataFrame) -> Answer:
    """Of 10 to 60 rows. A time has outlived its own 20% quantile."""
    rows = new[: scene.rng.integers(10, 61)]
    y = scene.modelled(rows, 3 * DRAWS)
    ages = np.quantile(y, 0.2, axis=0) if scene.family.survival else np.full(len(rows), -np.inf)
    values = np.quantile(y, scene.rng.uniform(0.3, 0.8), axis=0, method="inverted_cdf")
    survived = "age" if scene.family.survival else None
    limits = model.predict_count(rows.assign(v=values, age=ages), at_most="v", survived=survived)
    alive = np.take_along_axis(y, np.argsort(y <= ages, axis=0, kind="stable"), axis=0)[: 2 * DRAWS]
    counts = (alive <= values).sum(axis=1, keepdims=True) * 1.0
    return _judged(scene, limits, counts, counts)


def _contrast(scene: Scene, model: Model, new: pd.DataFrame) -> Answer:
    """Of six pairs of rows, or in a third of the runs of their averages; in half, as a ratio."""
    rows, average, ratio = new[:12], scene.rng.random() < 1 / 3, scene.rng.random() < 0.5
    scale, means = "ratio" if ratio else "difference", scene.mean(rows).reshape(2, 6)
    first, second = means.mean(axis=1, keepdims=True) if average else means
    limits = model.contrast_interval(
        rows[:6], rows[6:], scale=scale, average=average, back_transform=True
    )
    y = scene.draw(rows[:6], DRAWS)[:, : first.size]
    return _judged(scene, limits, *((first / second, y / second) if ratio else (first - second, y)))


QUESTIONS: dict[str, Callable[[Scene, Model, pd.DataFrame], Answer]] = {
    "row": _row,
    "batch": _batch,
    "total": _total,
    "mean": _mean,
    "coefficient": _coefficient,
    "inverse": _inverse,
    "dose": _dose,
    "quantile": _quantile,
    "probability": _probability,
    "count": _count,
    "contrast": _contrast,
}


@contextmanager
def _listening() -> Iterator[list[str]]:
    """A list that holds the package's warnings once the block has ended."""
    said: list[str] = []
    with warnings.catch_warnings(record=True, action="ignore") as caught:
        warnings.simplefilter("always", ShorthWarning)
        yield said
    said += [str(each.message) for each in caught]


def _measured(scene: Scene, model: Model, answer: Answer, said: list[str]) -> Outcome:
    causes = [each.message for each in model.doubts() if each.kind in TROUBLES[scene.trouble]]
    causes += BEYOND_THE_ROWS * (scene.trouble == "few")
    named = any(cause in message for cause in causes for message in said)
    longest = np.nan_to_num(answer.lengths, nan=np.inf).max()
    return {
        "coverage": answer.coverage,
        "silent": (1 - answer.coverage) * (not named),
        "warned": float(any(not message.startswith(OF_NEW_ROWS) for message in said)),
        "length": float(np.log10(np.clip(longest, 1e-9, 1e9))),
        "absurd": float(longest > ABSURD),
        "unflagged": float(longest > ABSURD and not any(each.startswith(VAST) for each in said)),
        "refused": 0.0,
    }


@dataclass(frozen=True)
class Audit(Scenario):
    """Each run draws a new scene, fits its model once, and asks every question."""

    folder = "audit"

    kind: str
    trouble: str

    def run(self, rng: Generator) -> Outcome:
        """Simulate once."""
        scene = Scene(self.kind, self.trouble, rng.spawn(ROUND)[-1])
        refusal = dict.fromkeys(MEASURES, np.nan) | {"refused": 1.0}
        found = dict.fromkeys(QUESTIONS, refusal)
        data, new = scene.training(), scene.rows(NEW, True)
        with suppress(InputError):
            with _listening() as at_first:
                model = scene.fitter()(data)
            for name, question in QUESTIONS.items():
                with suppress(InputError):
                    with _listening() as said:
                        answer = question(scene, model, new)
                    found[name] = _measured(scene, model, answer, at_first + said)
        return {f"{name}/{key}": value for name in found for key, value in found[name].items()}


def wanted() -> dict[Scenario, int]:
    """The runs of each kind of model in each trouble that it can have.

    Only three kinds have groups, so their own troubles get more runs, to be pooled.
    """
    return {
        Audit(kind, trouble): 3 * RUNS if trouble in OF_GROUPS else RUNS
        for kind in KINDS
        for trouble in TROUBLES
        if suits(kind, trouble)
    }
