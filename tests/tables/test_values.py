"""What a column is, which of its values are missing, and when two labels are equal."""

import datetime
import pickle
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import same_limits

import shorth
from shorth import InputError, ShorthWarning
from shorth.tables import foreign, frames, labels
from shorth.tables.kinds import Coded

NOON = pd.Timestamp("2024-03-31 12:00", tz="UTC")
NEVER = pl.datetime(9999, 12, 31, 23, 59, 59, time_zone="UTC").dt.convert_time_zone("Europe/Berlin")


def code(value, levels):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = labels.group_codes(pd.Series([value, levels[-1]], dtype=object, name="g"), levels)
    return found[0], " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "pair",
    [
        (1, Decimal("1.00")), (1.0, "1"), (True, "TRUE"), (False, 0), ("a", b"a"),
        (0.1, float(np.float32(0.1))), (10**17 + 1, "100000000000000001"),
        (datetime.date(2024, 3, 31), "2024-03-31 00:00"), (NOON, NOON.tz_convert("Asia/Tokyo")),
        (datetime.timedelta(hours=36), "36:00:00"), (Coded("a", 3), 3), (Coded("a", 3), "3"),
    ],
    ids=str,
)  # fmt: skip
def test_equal_labels_match_either_way_without_a_word(pair):
    for value, level in (pair, pair[::-1]):
        assert code(value, (level, "other")) == (0, "")


@pytest.mark.parametrize(("value", "level"), [("0.50", 0.5), (7, "007"), ("1e3", 1000)])
def test_a_number_in_another_spelling_matches_with_a_warning(value, level):
    at, said = code(value, (level, "other"))
    assert at == 0 and f"was taken for the level '{level}'" in said


@pytest.mark.parametrize(
    ("value", "level"),
    [
        ("North ", "north"), ("1.10", "1.1"), ("site-1", "Site 1"), ("Sud", "Süd"),
        (float(np.float32(1 / 3)), 1 / 3), ("31/03/2024", datetime.date(2024, 3, 31)),
        (NOON.tz_localize(None), NOON),
    ],
    ids=str,
)  # fmt: skip
def test_a_near_miss_is_a_new_group_with_a_warning(value, level):
    at, said = code(value, (level, "other"))
    assert at == -1 and f"in row 0, which differs from the group '{level}' only in" in said
    with pytest.raises(InputError, match="only in its spelling or type"):
        labels.known_codes(pd.Series([value], name="g"), (level, "other"))


@pytest.mark.parametrize(
    ("value", "level"),
    [("A-", "A"), (-1, 1), (10**17 + 1, 10**17), (Coded("east", 1), Coded("north", 1))],
    ids=str,
)
def test_a_new_group_among_known_ones_needs_no_word(value, level):
    assert code(value, (level, "other")) == (-1, "")


@pytest.mark.parametrize(
    ("value", "levels", "message"),
    [(7, ("07", "007"), "any of the levels"), (1e17, (10**17, 10**17 + 1), "cannot tell")],
)
def test_a_label_that_could_be_two_levels_is_refused(value, levels, message):
    with pytest.raises(InputError, match=f"'g' has .* in row 0: .*{message}"):
        labels.codes(pd.Series([value], name="g"), levels)


def test_doubts_about_groups_reach_the_user(data):
    with pytest.warns(ShorthWarning, match="'g' has the levels 'A' and 'a'"):
        model = shorth.fit("normal ~ x", data.replace({"g": {"b": "A"}}), "gaussian", groups="g")
    with pytest.warns(ShorthWarning, match="No row's 'g' is a known group.*'1', '2'.*'A', 'a'"):
        model.predict_interval({"x": 0.5, "g": [1, 2, None]}, method="normal")
    with pytest.warns(ShorthWarning, match="cannot tell such long labels apart"):
        shorth.fit("normal ~ C(w)", data.assign(w=1e17 + 64 * data["w"]), "gaussian")


@pytest.mark.parametrize(
    "table",
    [
        {"v": [10**17 + 1, None]},
        [{"v": 10**17 + 1}, {}],
        {"v": pa.array([10**17 + 1, None])},
        {"v": pl.Series([10**17 + 1, None])},
        {"v": [Decimal(10**17 + 1), Decimal("NaN")]},
        {"v": [10**17 + 1, " "]},
    ],
)
def test_a_missing_value_rounds_no_other(table):
    assert frames.column(frames.as_frame(table), "v").tolist() == [10**17 + 1, pd.NA]


def test_single_precision_is_read_as_it_was_entered():
    entered = [0.1, -2000.3, 12345.67, 9.99999, 3e-9, 2.0**30, np.nan]
    np.testing.assert_array_equal(frames.numbers(pd.Series(entered, dtype="float32")), entered)


def test_one_label_in_two_types_is_one_level(data):
    mixed = data.assign(g=np.resize(np.array([1, "1", "a"], object), len(data)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = shorth.fit("normal ~ C(g)", mixed, "gaussian")
    assert list(model.coefficients.index) == ["Intercept", "C(g)[T.a]"]


def test_only_the_columns_that_are_used_are_converted(data, monkeypatch):
    converted, convert = set(), foreign.converted
    monkeypatch.setattr(
        foreign, "converted", lambda x, name: converted.add(name) or convert(x, name)
    )
    table = pl.from_pandas(data).with_columns(until=NEVER, id=pl.col("w").cast(pl.Int128))
    model = shorth.fit("normal ~ x", table, "gaussian")
    found = model.predict_total(table, by="g", method="classical")
    assert converted == {"normal", "x", "g"}
    expected = shorth.fit("normal ~ x", data, "gaussian")
    same_limits(found, expected.predict_total(data, by="g", method="classical"))
    assert b"polars" not in pickle.dumps(model)
    with pytest.raises(InputError, match="Row 0 has no value of 'x'"):
        model.predict_total(table.with_columns(x=None), method="classical")
    with pytest.raises(InputError, match=r"'until' has '9999-12-31.* in row 0.*from 1678 to 2261"):
        shorth.fit("normal ~ until", table, "gaussian")


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("wait ~ x", None, "'wait' has '.*' in row 0.*durations.*days\\(\\)"),
        ("normal ~ wait", {"wait": ["1 day, 6:00:00", "5:30"]}, "'5:30' in row 1.*a duration"),
        ("normal ~ wait", {"wait": 2}, "'wait' has '2' in row 0.*a duration"),
        ("normal ~ x", {"x": NOON}, "'x' has '2024.* in row 0.*a number, and these are dates"),
        ("normal ~ x", {"x": ["1", "1_0"]}, "'1_0' in row 1: it must be a number"),
    ],
)
def test_a_value_of_the_wrong_kind_is_named(formula, new, message, data):
    table = data.assign(wait=pd.to_timedelta(data["hours"], "h"))
    with pytest.raises(InputError, match=message):
        shorth.fit(formula, table, "gaussian").predict_interval(new)
