"""Every type of column and of index survives JSON."""

import datetime
import json
import uuid
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from pandas.testing import assert_frame_equal

from shorth import InputError
from shorth.saving import columns
from shorth.tables.kinds import Coded

DAYS = pd.to_datetime(["2024-03-31 00:30:00.000000001", None, "2050-07-01"], format="ISO8601")
VALUES = {
    "floats": [0.1 + 0.2, np.nan, -np.inf],
    "single": np.float32([0.1, 2, 3]),
    "unsigned": np.uint64([2**64 - 1, 0, 1]),
    "nullable": pd.array([2**63 - 1, None, 2**63 - 2], "Int64"),
    "huge": [10**30 + 1, None, 10**30],
    "truths": pd.array([True, None, False]),
    "text": ["Ås\n\0", None, "\ud800"],
    "string": pd.array(["a", None, "b"], "string"),
    "mixed": [1, "a", np.inf],
    "bytes": [b"\xff", b"", None],
    "days": [datetime.date(2024, 2, 29), None, datetime.date(1, 1, 1)],
    "clock": [datetime.time(5, 30), None, datetime.time(0)],
    "seconds": DAYS.as_unit("s"),
    "zoned": DAYS.tz_localize("Europe/London"),
    "zoneinfo": DAYS.tz_localize(ZoneInfo("America/St_Johns")),
    "utc": DAYS.tz_localize("UTC"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(minutes=-90))),
    "two zones": [DAYS[0].tz_localize("Asia/Tokyo"), None, DAYS[2].tz_localize("UTC")],
    "durations": DAYS - DAYS[0],
    "quarters": DAYS.to_period("Q-MAR"),
    "bins": pd.cut([1, 5, np.nan], [0, 2, 4, 6]),
    "categories": pd.Categorical([3, None, 1], [3, 2, 1]),
}


def through_json(table):
    return columns.table(json.loads(json.dumps(columns.stored_table(table), allow_nan=False)))


@pytest.mark.parametrize("name", VALUES)
def test_a_column_and_an_index_keep_their_values_and_types(name):
    table = pd.DataFrame({name: VALUES[name]})
    for each in (table, table.set_index(name, drop=False)):
        found = through_json(each)
        assert_frame_equal(found, each, check_exact=True)
        assert list(map(repr, found[name])) == list(map(repr, each[name]))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(2, 8, 2),
        pd.date_range("2024-01-01", periods=3, freq="MS", name="month"),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["g", 0]),
        pd.Index([("a", 1), ("a", 1), 2], tupleize_cols=False),
    ],
)
def test_other_indexes(index):
    table = pd.DataFrame({"y": [1, 2, 3]}, index)
    assert_frame_equal(through_json(table), table)


def test_labels_of_other_types():
    coded, code = pd.Categorical([Coded("yes", 1), Coded("no", 2)]), uuid.UUID(int=7)
    found = through_json(pd.DataFrame({"coded": coded, "id": [code, None]}))
    assert [(each, each.code) for each in found["coded"]] == [("yes", 1), ("no", 2)]
    assert found["id"].tolist() == [str(code), None]


def test_dateutils_zones_go_by_name_or_offset():
    assert columns._stored_zone(tz.gettz("Asia/Tokyo")) == {"zone": "Asia/Tokyo"}
    assert columns._stored_zone(tz.tzoffset(None, 60)) == {"offset": 60}
    with pytest.raises(InputError, match="has no name"):
        columns._stored_zone(tz.tzstr("EST5EDT"))


@pytest.mark.parametrize(
    "column",
    [
        {"type": "object", "base64": "AAAAAAAAAAA="},
        {"type": "labels", "levels": [{"module": "os"}], "codes": columns.stored(np.zeros(1, int))},
        {"type": "zoned", "zone": "dateutil/UTC", "pytz": True, "utc": columns.stored(DAYS)},
    ],
)
def test_only_known_types_are_read(column):
    with pytest.raises(ValueError, match="no known"):
        columns.restored(column)
