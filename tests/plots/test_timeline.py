"""The plot of a series along its time, and of one subject."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from plots.test_band import edges, lines

import shorth

pytestmark = pytest.mark.filterwarnings("error::shorth.ShorthWarning")


@pytest.mark.parametrize(
    ("freq", "right", "time"),
    [
        ("MS", "date + C(month)", "date"), ("ME", "year + C(month)", "date"),
        ("MS", "t + C(month)", "t"), ("B", "t + weekday", "date"),
    ],
)  # fmt: skip
def test_the_season_moves_with_the_time_and_the_band_is_the_forecast(freq, right, time):
    date, rng = pd.date_range("2001-01-01", periods=80, freq=freq), np.random.default_rng(0)
    data = pd.DataFrame({"date": date, "t": range(80), "year": date.year, "month": date.month})
    data["weekday"], data["x"] = date.day_name(), rng.normal(size=80)
    data["y"] = rng.normal(5 * (date.dayofweek if freq == "B" else date.month))
    model = shorth.fit(f"y ~ {right} + x", data[:60], "gaussian", time=time)
    places = date2num(date) if time == "date" else data.t
    fifth = 70 if freq == "B" else 72  # of the span, which for business days takes in weekends
    for given, end in (({}, fifth), ({time: data[time][60:]}, 80)):
        ax = model.plot(time, given=given | {"x": 0})
        wanted = model.predict_interval(data[60:end].assign(x=0))
        assert ax.get_title() == "Held at x = 0"
        x, lower, upper = edges(ax.collections[0])
        np.testing.assert_allclose(x, places[60:end])
        np.testing.assert_allclose([lower, upper], wanted[["lower", "upper"]].T)
        history = lines(ax)["fitted mean"][:60]
        np.testing.assert_allclose(history, np.column_stack([places, data.y])[:60], atol=3.5)


def test_one_subject_has_its_own_band_and_its_rows_are_filled():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.tile(np.arange(8.0), 10), "g": np.arange(80) // 8})
    data["y"] = rng.normal(rng.normal(size=10)[data.g] * data.x + rng.normal(size=10)[data.g])
    model = shorth.fit("y ~ x + (x | g)", data, "gaussian")
    ax = model.plot("x", given={"g": 3})
    (filled,) = [
        each.get_xydata()
        for each in ax.lines
        if each.get_marker() == "o" and each.get_mfc() != "none" and len(each.get_xdata())
    ]
    np.testing.assert_allclose(filled, data.loc[data.g == 3, ["x", "y"]])
    x, lower, _ = edges(ax.collections[0])
    np.testing.assert_allclose(lower, model.predict_interval({"x": x, "g": 3})["lower"])
