"""The terms that a model leaves out, against which its residuals are tested.

They are curves, finer smooths, seasons, interactions, effects that differ by group, and the groups'
means of a predictor. `built` is the fit with its training table. A *table* has the predictors of
some rows as numbers, with dates in days and a factor's levels numbered from 0.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from shorth.arrays import Floats, Ints
from shorth.doubts.advice import formula_with, own_terms, spelled
from shorth.doubts.mean_tests import Tested, Tester
from shorth.errors import typed
from shorth.fitting.rows import Rows
from shorth.tables.bars import Bar
from shorth.tables.building import TableFit, can_fit, trends_in_time
from shorth.tables.doses import Call
from shorth.tables.encoder import columns_behind
from shorth.tables.transforms import YEAR

Columns = Callable[[Rows, pd.DataFrame], Floats]  # of any rows, from their arrays and their table

# A number with up to this many values, or a factor with as many levels, gets a column for each.
# It is a convention that takes in the usual dilution series and the days of a week.
FEW = 8
MOST_PRODUCTS = 10  # that are tested in full, of those that look best: a bound on the work
PERIODS = 4, 7, 12, 24, 52  # in steps of a numeric time: quarters, days, months, hours and weeks
SEASONS = {YEAR: "yearly", 7: "weekly", 1: "daily"}  # by their periods in days; YEAR is 365.25
LACK_OF_FIT = "Replicates agree with each other better than with the model, which is lack of fit."


class Term(NamedTuple):
    """A term that is left out. It has a few `columns`, or else a `test` of its own."""

    kind: str  # of the doubt that it raises
    found: str  # a sentence that says what it means if the term is needed
    advice: Callable[[], str]
    columns: Columns | None = None
    test: Callable[[], Tested] | None = None
    # With a `test`, how much the term moves a row, as a column whose mean square in training is 1.
    reach: Columns | None = None
    vague: bool = False  # whether it names no predictor, so that any other term is better advice


class Predictor(NamedTuple):
    """One of the user's columns, as it enters a product."""

    name: str
    text: str  # as a formula has it: its own term, such as log(x), or else its name
    terms: list[str]  # those of the formula that read it alone, as they are spelled there
    levels: int  # 0 for a number
    width: int  # how many columns of the design those terms have
    columns: Columns  # the number, or the indicators of all levels but the first


Pair = tuple[Predictor, Predictor]


def _bends(training: Floats, values: Floats) -> Floats:
    """Columns for any smooth bend along a number, from its `training` values, at these `values`.

    With at most `FEW` distinct values, each has an indicator, and the test is that for lack of fit.
    Otherwise there are q² and q³, for the mid-rank q scaled to (−1, 1). The square makes a U and
    the cube an S, the two simplest bends. Ranks keep a few high-leverage points from deciding the
    test, and do not change under a rising transformation. Between training values the columns are
    interpolated, and beyond them they are constant.
    """
    distinct, which, counts = np.unique(training, return_inverse=True, return_counts=True)
    rank = (2 * np.cumsum(counts) - counts) / training.size - 1
    columns = np.eye(rank.size) if rank.size <= FEW else np.array([rank**2, rank**2 * rank])
    if np.array_equal(values, training):  # which is many times as quick
        return columns.T[which]
    return np.column_stack([np.interp(values, distinct, each) for each in columns])


def _inside(smooth: str) -> str:
    """The predictor of a smooth's term, such as x in s(x, k=5)."""
    return re.sub(r",\s*(k\s*=\s*)?\d+\s*$", "", smooth.removeprefix("s(")[:-1])


@dataclass(frozen=True, eq=False)
class Omitted:
    """What one model leaves out."""

    built: TableFit
    tester: Tester  # of the fit whose residuals are tested
    table: pd.DataFrame  # of that fit's sample

    def _training(self, columns: Columns) -> Floats:
        """These columns in the training rows."""
        return columns(self.tester.fit.sample, self.table)

    @cached_property
    def _reads(self) -> list[set[str]]:
        """The user's columns that each term reads."""
        design, owner = self.built.encoder.design, self.built.encoder.design.terms.of_column
        return [
            {term} if term in design.variables else set(columns_behind(design, owner == at))
            for at, term in enumerate(design.term_names)
        ]

    def _predictor(self, name: str) -> Predictor:
        """A factor, the one column of a number's own term, or else the number as it stands."""
        design = self.built.encoder.design
        variable = design.variables[name]
        own = [at for at, reads in enumerate(self._reads) if reads == {name}]
        terms = [spelled(design, design.term_names[at]) for at in own]
        columns, levels = np.isin(design.terms.of_column, own), len(variable.levels or ())
        text = typed(name) if variable.dates is None else f"days({typed(name)})"
        width = int(columns.sum())
        if terms and (levels or width == 1):
            text = terms[0]

        def values(rows: Rows, table: pd.DataFrame) -> Floats:
            if levels:
                return 1.0 * np.equal.outer(table[name].to_numpy(), np.arange(1, levels))
            return rows.x[:, columns] if width == 1 else table[name].to_numpy()[:, None]

        return Predictor(name, text, terms, levels, width, values)

    @cached_property
    def _predictors(self) -> list[Predictor]:
        """Each of the user's columns that the formula's fixed part reads."""
        return [self._predictor(name) for name in self.built.encoder.design.variables]

    def _curve(self, each: Predictor) -> str:
        """A spline that is more flexible than a number's present terms, as a formula has it.

        It is a smooth s() if the model can have one and the values suit its evenly spaced knots:
        over `FEW` of them, with a fifth of their range between the quartiles, which a symmetric
        spread has and a dilution series has not. Otherwise it is a natural spline, whose knots are
        at quantiles. That has a conventional 4 coefficients, or 2 more than the present terms, but
        no more than the values can fix.
        """
        design, values = self.built.encoder.design, self._training(each.columns)
        distinct, (low, high) = np.unique(values).size, np.quantile(values, [0.25, 0.75])
        even = distinct > FEW and high - low > np.ptp(values) / 5
        if even and can_fit(self.built, smooth_of=np.zeros(len(design.names), int)):
            return f"s({each.text})"
        return f"ns({each.text}, {min(max(4, each.width + 2), distinct - 1)})"

    def curves(self) -> Iterator[Term]:
        """A bend along each number, and along the linear predictor (Ramsey, 1969; Tukey, 1949).

        A number with a smooth can bend already. So can a series' time, and any predictor that only
        rises or only falls with it, since the local level follows those. The linear predictor is
        tried only with two or more predictors, since with one it adds little. Nor is it tried in a
        series, or if every number has a smooth.
        """
        built, fit, trends = self.built, self.tester.fit, trends_in_time(self.built)
        design, smooth_of = built.encoder.design, built.encoder.design.smooth_of
        flexible = trends if smooth_of is None else trends + columns_behind(design, smooth_of >= 0)

        def along(each: Predictor) -> Term:
            training = self.table[each.name].to_numpy()
            return Term(
                "curve",
                f"The response bends away from its fitted mean along '{each.name}'.",
                lambda: formula_with(built, self._curve(each), each.terms),
                lambda _, table: _bends(training, table[each.name].to_numpy()),
            )

        def linear(rows: Rows) -> Floats:
            # In single precision, values that differ only by rounding get one rank.
            return (rows.x @ fit.coefficients).astype(np.float32).astype(float)

        stiff = [each for each in self._predictors if not each.levels and each.name not in flexible]
        yield from map(along, stiff)
        if len(self._predictors) > 1 and not trends and (stiff or not flexible):
            yield Term(
                "curve",
                "The response bends away from its fitted mean, though along no one predictor.",
                self._every_product,
                lambda rows, _: _bends(linear(fit.sample), linear(rows)),
                vague=True,
            )

    def beyond_curves(self) -> Iterator[Term]:
        """For dose–response curves: any other bend in each, and for parallel ones their parting.

        The latter's columns are the gradient in each curve's rows alone, which give the score test
        of parallelism. A bend is advised a spline in log(1 + dose / the least positive dose), with
        a coefficient for each dose, up to `FEW`.
        """
        built, fit, own = self.built, self.tester.fit, self.built.encoder.design.term_names
        curves, call = fit.recipe.curves, Call.parsed(own[0])
        assert curves is not None

        def dose(rows: Rows) -> Floats:
            return np.exp(curves.read(rows.x)[0])

        def by_curve(rows: Rows, columns: Floats) -> Floats:
            curve = curves.read(rows.x)[1]
            return np.hstack([columns * (curve == at)[:, None] for at in range(len(curves.levels))])

        width = min(np.unique(dose(fit.sample)).size, FEW) - 1
        spline = f"ns(log1p({call.dose} / {curves.unit:.3g}), {width})"
        yield Term(
            "curve",
            "The response bends away from a four-parameter logistic curve.",
            partial(formula_with, built, f"{spline} * C({call.by})" if call.by else spline, own),
            lambda rows, _: by_curve(rows, _bends(dose(fit.sample), dose(rows))),
            vague=call.parallel,
        )
        if call.parallel:
            yield Term(
                "interaction",
                "The curves are not parallel: they differ in more than their EC50.",
                partial(formula_with, built, f"logistic4({call.dose}, by={call.by})", own),
                lambda rows, _: by_curve(rows, fit.gradient(rows)),
            )

    def _every_product(self) -> str:
        """Advice for a bend along the linear predictor, whose square has every product of two."""
        texts = [each.text for each in self._predictors]
        if len(texts) > FEW:
            return "Try products of the strongest predictors, such as a:b, in the formula."
        own = [each.text for each in self._predictors if each.text in each.terms]
        return formula_with(self.built, f"({' + '.join(texts)})**2", own)

    def finer_smooths(self) -> Iterator[Term]:
        """For each smooth, turns that are finer than its basis can make.

        A smooth with m penalised columns can follow about m half-waves over its range. With t its
        predictor scaled to [0, 1], the term is cos(π j t) for j = m, ..., m + 5. Six is a
        convention: more would reach finer turns, at a cost in power. The advice is to double its
        m + 2 basis functions, as is usual, up to the 100 that s() allows. `smooth_of` numbers each
        penalised column's smooth, and is negative for the other columns.
        """
        design, x = self.built.encoder.design, self.tester.fit.sample.x
        smooth_of, owner = design.smooth_of, design.terms.of_column
        if smooth_of is None:
            return

        def waves(line: int, count: int, rows: Rows, _: pd.DataFrame) -> Floats:
            scaled = (rows.x[:, line] - x[:, line].min()) / np.ptp(x[:, line])
            return np.cos(np.outer(scaled, np.pi * (count + np.arange(6))))

        for own in self.built.fit.recipe.smooths:
            inside = _inside(term := design.term_names[owner[own[0]]])
            along = inside.strip("`")
            found = f"The response turns more sharply along '{along}' than its smooth can."
            larger = f"s({inside}, k={min(2 * own.size + 4, 100)})"
            advice = partial(formula_with, self.built, larger, [term])
            # Its free column is its predictor. In x + s(x) that was dropped as a copy of x.
            same = [at for at, name in enumerate(design.term_names) if name == inside]
            lines = np.flatnonzero(np.isin(owner, [owner[own[0]], *same]) & (smooth_of < 0))
            if lines.size:
                yield Term("basis", found, advice, partial(waves, lines[0], own.size))

    def seasons(self) -> Iterator[Term]:
        """For a series, sin(2πt / P) and cos(2πt / P) at each likely period P of its time t.

        The periods are `SEASONS` if the times are dates, and else `PERIODS` times the step Δ. That
        is the mean of the gaps between distinct times that are under 1.5 times their median.
        Halfway between one step and two, that cut leaves out the gaps at missing times, and the
        mean evens out any rounding. A period is tried if 2.5 Δ < P ≤ (T + 2Δ) / 2, where T is the
        range of t. The 2.5 is a conventional margin over the Nyquist limit of 2 steps. The upper
        bound asks for two cycles, to tell a season from a trend, less up to two steps.
        """
        structure, time = self.built.encoder.structure, self.tester.fit.sample.time
        if structure is None or structure.clock is None or time is None:
            return
        dated, name = not structure.clock.numeric, typed(str(structure.time))
        gaps = np.diff(np.unique(time))
        step = gaps[gaps < 1.5 * np.median(gaps)].mean()
        for period in SEASONS if dated else step * np.array(PERIODS):
            if not 2.5 * step < period <= (np.ptp(time) + 2 * step) / 2:
                continue
            whole = abs(period - round(period)) < period / 1000  # a conventional 0.1%, for rounding
            length = f"{round(period) if whole else period:.6g}"
            cycle = f"a {SEASONS[period]} cycle" if dated else f"a cycle of period {length}"
            term = f"season({name})" if period == YEAR else f"season({name}, {length})"
            term = f"season({name}, 7, k=3)" if length == "7" else term  # a term for each weekday
            angle = 2 * np.pi * ((time - time.min()) / period % 1)
            found = f"The response has {cycle}, which the formula lacks."
            test = partial(self.tester.columns, np.column_stack([np.sin(angle), np.cos(angle)]))
            yield Term("season", found, partial(formula_with, self.built, term), test=test)

    def _standardised(self, each: Predictor, rows: Rows, table: pd.DataFrame) -> Floats:
        """A predictor's columns, less their means in training and over their deviations there."""
        training = self._training(each.columns)
        own = training if table is self.table else each.columns(rows, table)
        return (own - training.mean(axis=0)) / np.maximum(training.std(axis=0), 1e-300)

    def _by_label(self, term: Term, labels: Ints, each: Predictor) -> Term:
        """The term with its test, that a predictor's effect differs among the `labels`."""
        if each.levels > 2:
            levels = self.table[each.name].to_numpy()
            return term._replace(test=partial(self.tester.cells, labels, levels))
        return term._replace(
            test=lambda: self.tester.slopes(labels, self._training(each.columns)[:, 0]),
            reach=partial(self._standardised, each),
        )

    @cached_property
    def pairs(self) -> list[Pair]:
        """The pairs of predictors that no term has together."""
        together = {frozenset(p) for reads in self._reads for p in combinations(reads, 2)}
        every = combinations(self._predictors, 2)
        return [(a, b) for a, b in every if frozenset((a.name, b.name)) not in together]

    def _likeliest(self, pairs: list[Pair]) -> list[Pair]:
        """The `MOST_PRODUCTS` of these pairs that have the greatest crude score statistics.

        The product of two standardised columns a and b has the statistic (Σ u a b)² / Σ w a² b²,
        for the rows' scores u and information w. Two matrix products give it for all columns at
        once, at about the cost of one step of the fit. A pair's is the mean over its columns.
        """
        narrow = [each for each in self._predictors if each.levels <= FEW]
        blocks = [self._training(partial(self._standardised, each)) for each in narrow]
        z, widths = np.hstack(blocks), np.array([block.shape[1] for block in blocks])
        (residuals, weight), starts = self.tester.working, np.cumsum(widths) - widths
        scores, information = (z.T * (residuals * weight)) @ z, (z.T**2 * weight) @ z**2
        crude = scores**2 / np.maximum(information, 1e-300)
        crude = np.add.reduceat(np.add.reduceat(crude, starts), starts, axis=1)
        crude, at = crude / np.outer(widths, widths), {e.name: i for i, e in enumerate(narrow)}
        order = np.argsort([-crude[at[a.name], at[b.name]] for a, b in pairs])
        return [pairs[each] for each in order[:MOST_PRODUCTS]]

    def interactions(self) -> Iterator[Term]:
        """Products of two predictors, and with replicates a mean for each of their combinations."""

        def product(a: Predictor, b: Predictor) -> Term:
            found = f"The effect of '{a.name}' depends on '{b.name}', which is an interaction."
            advice = partial(formula_with, self.built, f"{a.text}:{b.text}")
            narrow, wide = sorted((a, b), key=lambda each: each.levels)
            if wide.levels > FEW:
                labels = self.table[wide.name].to_numpy()
                return self._by_label(Term("interaction", found, advice), labels, narrow)

            def columns(rows: Rows, table: pd.DataFrame) -> Floats:
                first, second = (self._standardised(each, rows, table) for each in (a, b))
                return np.einsum("ij,ik->ijk", first, second).reshape(len(rows), -1)

            return Term("interaction", found, advice, columns)

        narrow = [pair for pair in self.pairs if max(each.levels for each in pair) <= FEW]
        if len(narrow) > MOST_PRODUCTS:
            narrow = self._likeliest(narrow)
        yield from (product(*pair) for pair in narrow)
        if not self.tester.fit.sample.dependence.timed:
            yield from (product(a, b) for a, b in self.pairs if max(a.levels, b.levels) > FEW)
        if len(self._predictors) > 1:
            test = self.tester.lack_of_fit
            yield Term("interaction", LACK_OF_FIT, self._every_cell, test=test, vague=True)

    def _every_cell(self) -> str:
        """Advice of the product of all predictors, with splines for those of over two values."""
        parts = []
        for each in self._predictors:
            bends = min(self.table[each.name].nunique() - 1, 4)
            parts.append(each.text if each.levels or bends < 2 else f"ns({each.text}, {bends})")
        return formula_with(self.built, " * ".join(parts), own_terms(self.built)[0])

    def _grouping(self) -> list[tuple[tuple[str, ...], Ints]]:
        """Each grouping factor's columns, and the training rows' groups in it; none in a series."""
        structure, dependence = self.built.encoder.structure, self.tester.fit.sample.dependence
        if structure is None or not dependence.has_groups:
            return []
        return list(zip(structure.factors, dependence.codes.T, strict=True))

    def _varying_by_group(self, factor: tuple[str, ...], each: Predictor) -> str:
        """Advice of a random slope; or for a factor of over 3 levels, an effect for each cell.

        From 4 levels a random slope would have 10 or more variances and covariances.
        """
        if each.levels > 3:
            return formula_with(self.built, str(Bar("1", (*factor, each.name))))
        bar = next(bar for bar in self.built.encoder.roles.bars if bar.factor == factor)
        terms = each.text if bar.terms == "1" else f"{bar.terms} + {each.text}"
        return formula_with(self.built, str(bar._replace(terms=terms)), [str(bar)])

    def by_group(self) -> Iterator[Term]:
        """Effects that differ from group to group: a predictor's, or a crossed factor's."""
        structure, grouping = self.built.encoder.structure, self._grouping()
        if structure is None:
            return

        def modelled(*names: str) -> bool:
            fixed = any(reads >= set(names) for reads in self._reads)
            return fixed or any(set(factor) >= set(names) for factor in structure.factors)

        for factor, groups in grouping:
            for each in self._predictors:
                if each.name not in structure.sloped(factor) and not modelled(*factor, each.name):
                    name = ":".join(factor)
                    found = f"The effect of '{each.name}' differs from one '{name}' to another."
                    advice = partial(self._varying_by_group, factor, each)
                    yield self._by_label(Term("slopes", found, advice), groups, each)
        for (first, a), (second, b) in combinations(grouping, 2):
            if not modelled(*first, *second):
                cells = Bar("1", tuple(dict.fromkeys(first + second)))
                yield Term(
                    "slopes",
                    f"The effect of each '{':'.join(first)}' differs from one "
                    f"'{':'.join(second)}' to another.",
                    partial(formula_with, self.built, str(cells)),
                    test=partial(self.tester.cells, a, b),
                )

    def group_means(self) -> Iterator[Term]:
        """Each predictor's mean in each group (Mundlak, 1978), whose test is Hausman's (1978).

        If it is needed, the groups' effects are correlated with the predictor, and its coefficient
        mixes the slope within groups with that between them.
        """

        def advice(factor: tuple[str, ...], each: Predictor) -> str:
            if each.levels:
                own = [str(bar) for bar in self.built.encoder.roles.bars if bar.factor == factor]
                fixed = ":".join(f"C({typed(part)})" for part in factor)
                return formula_with(self.built, fixed, own)
            name, column = ":".join(factor), re.sub(r"\W+", "_", f"mean_{each.name}")
            make = f"Make a column {column} that holds the mean of {each.text} in each '{name}'."
            return f"{make} {formula_with(self.built, column)}"

        def test(groups: Ints, each: Predictor) -> Tested:
            block = pd.DataFrame(self._training(partial(self._standardised, each)))
            return self.tester.columns(block.groupby(groups).transform("mean").to_numpy())

        for factor, groups in self._grouping():
            for each in (each for each in self._predictors if each.levels <= FEW):
                yield Term(
                    "group means",
                    f"The effect of '{each.name}' between one '{':'.join(factor)}' and another is "
                    "not its effect within them, and the model mixes the two.",
                    partial(advice, factor, each),
                    test=partial(test, groups, each),
                )
