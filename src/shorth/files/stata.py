"""Stata's value labels: words for some or all of a numeric variable's codes."""

import io
from collections import Counter

import pandas as pd

from shorth.errors import warn
from shorth.files import numerals
from shorth.tables import kinds

ValueLabels = dict[int, str]


def read(raw: bytes) -> tuple[pd.DataFrame, dict[str, ValueLabels]]:
    """The table with its codes as numbers, and the value labels of the columns that have any."""
    with pd.read_stata(io.BytesIO(raw), convert_categoricals=False, iterator=True) as reader:
        table, sets = reader.read(), reader.value_labels()
        owners = zip(table.columns, reader._lbllist, strict=True)  # nothing public pairs them
        labelled = {name: _distinct(sets[own]) for name, own in owners if own in sets}
    return table, {name: each for name, each in labelled.items() if table[name].dtype.kind in "if"}


def _distinct(labels: ValueLabels) -> ValueLabels:
    """The labels that say something. Codes that share one stay apart, as they do in Stata."""
    uses = Counter(labels.values())
    return {
        int(code): text if uses[text] == 1 else f"{text} ({code})"
        for code, text in labels.items()
        if text.strip()
    }


def is_factor(codes: pd.Series, labels: ValueLabels) -> bool:
    """Whether every value has a label."""
    return bool(codes.dropna().isin(labels).all())


def as_factor(codes: pd.Series, labels: ValueLabels) -> pd.Series:
    """The labels, in the order of their codes. Each keeps its code, unless all spell numbers."""
    which, distinct = pd.factorize(kinds.typed(codes), sort=True)
    texts = [labels.get(code, kinds.spelling(code)) for code in distinct]
    if len(set(texts)) < len(texts):  # a label spells another value
        return codes
    if not all(map(numerals.is_number, labels.values())):
        texts = list(map(kinds.Coded, texts, distinct))
    return pd.Series(pd.Categorical.from_codes(which, texts), codes.index, name=codes.name)


def warn_of_labelled_numbers(codes: pd.Series, labels: ValueLabels, file: str) -> None:
    """A label among plain numbers often marks a stand-in, such as 99 for "refused"."""
    if (marked := codes[codes.isin(labels)]).size:
        warn(
            f"{file}: '{codes.name}' is read as numbers, since only some of its values have a "
            f"label. Row {marked.index[0]} has {marked.iloc[0]:g}, labelled "
            f"'{labels[marked.iloc[0]]}'. If that is no measurement, make it missing."
        )
