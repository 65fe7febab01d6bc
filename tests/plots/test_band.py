import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import MODELS, fitted
from matplotlib.dates import date2num

import shorth


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def points(ax, marker="o", opacity=1):
    own = [each for each in ax.lines if (each.get_marker(), each.get_alpha()) == (marker, opacity)]
    return np.vstack([each.get_xydata() for each in own])


def edges(band):
    """A shaded band's x, and its lower and upper edges."""
    found = pd.DataFrame(band.get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"])
    return found.index.to_numpy(), found["min"].to_numpy(), found["max"].to_numpy()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_both_bands_are_those_of_statsmodels_at_the_values_that_the_title_gives(data):
    formula, commonest = "normal ~ x + hours + g", data["g"].mode()[0]
    ax = shorth.fit(formula, data, "gaussian").plot("x", method="classical", level=0.8, mean=True)
    hours = data["hours"].quantile(0.5, "lower")
    assert ax.get_title() == f"Held at hours = {hours:.5g}, g = {commonest}"
    (x, *outer), (_, *inner) = map(edges, ax.collections)
    assert (x[0], x[-1]) == (data["x"].min(), data["x"].max())
    new = pd.DataFrame({"x": x, "hours": hours, "g": commonest})
    theirs = smf.ols(formula, data).fit().get_prediction(new)
    np.testing.assert_allclose(outer, theirs.conf_int(obs=True, alpha=0.2).T)
    np.testing.assert_allclose(inner, theirs.conf_int(alpha=0.2).T)
    np.testing.assert_allclose(lines(ax)["fitted mean"][:, 1], theirs.predicted_mean)
    np.testing.assert_array_equal(points(ax), data.loc[data["g"] == commonest, ["x", "normal"]])
    assert len(points(ax, opacity=0.3)) == (data["g"] != commonest).sum()
    assert "80% prediction band" in legend(ax)


@pytest.mark.parametrize("family", MODELS)
def test_each_level_gets_its_own_curve_and_rows_on_one_scale(family, data):
    model, (response, roles) = fitted(family), MODELS[family]
    ax = model.plot("x", by="g", method="quantile", given={"w": 2} if "weights" in roles else None)
    size = roles.get("trials") or roles.get("exposure")
    held = data[size].quantile(0.5, "lower") if size else 1
    for level in data["g"].unique():
        x, curve = lines(ax)[f"g = {level}"].T
        new = {"x": x, "g": level, "w": 2, "size": held, "hours": held}
        np.testing.assert_allclose(curve * held, model.predict_interval(new, method="quantile").fit)
    seen = data["seen"] == 1 if "event" in roles else data.index >= 0
    y = data[response] / (data[size] if size else 1)
    np.testing.assert_allclose(np.sort(points(ax)[:, 1]), np.sort(y[seen]))
    assert "event" not in roles or len(points(ax, "^")) == (~seen).sum()


def test_the_limits_of_counts_are_steps(ceriodaphnia):
    corners = ceriodaphnia.plot("concentration").collections[0].get_paths()[0].vertices
    assert (corners[:, 1] % 1 == 0).all()
    assert (np.diff(corners, axis=0) == 0).any(axis=1).all()


def test_a_factor_gets_a_bar_for_each_level(data):
    model = shorth.fit("amount ~ g + x", data, "gamma")
    ax = model.plot("g", given={"x": 0.25})
    names = [label.get_text() for label in ax.get_xticklabels()]
    limits = model.predict_interval({"g": names, "x": 0.25})
    drawn = [(bar.get_y(), bar.get_y() + bar.get_height()) for bar in ax.containers[0]]
    np.testing.assert_allclose(drawn, limits[["lower", "upper"]])
    x, y = points(ax).T
    assert [names[at] for at in x.round().astype(int)] == data["g"].tolist()
    np.testing.assert_array_equal(y, data["amount"])


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_forecast_reaches_its_date_and_marks_the_end_of_the_data(data, zone):
    data["day"] = pd.date_range("2020-01-01", periods=150, tz=zone)
    model, then = shorth.fit("normal ~ day", data, "gaussian"), pd.Timestamp("2021-01-01", tz=zone)
    with pytest.warns(shorth.ShorthWarning, match="59% of the band lies beyond"):
        ax = model.plot("day", given={"day": "2021-01-01"})
    x, lower, upper = edges(ax.collections[0])
    assert x[-1] == pytest.approx(date2num(then), abs=1e-6)
    np.testing.assert_allclose(
        [lower[-1], upper[-1]], model.predict_interval({"day": then}).iloc[0, 1:]
    )
    assert lines(ax)["end of the data"][0, 0] == pytest.approx(
        date2num(data["day"].max()), abs=1e-6
    )


def test_a_transformed_response_is_drawn_in_its_own_units_unless_that_is_declined(data):
    model = shorth.fit("log(amount) ~ x", data, "gaussian")
    back, logged = model.plot("x"), model.plot("x", back_transform=False)
    assert (back.get_ylabel(), logged.get_ylabel()) == ("amount", "log(amount)")
    np.testing.assert_allclose(points(back)[:, 1], data["amount"])
    np.testing.assert_allclose(
        np.log(edges(back.collections[0])[1:]), edges(logged.collections[0])[1:]
    )
    assert "fitted median" in legend(back)
    x, *inner = edges(model.plot("x", mean=True).collections[1])
    means = model.mean_interval({"x": x}, back_transform=True)
    np.testing.assert_allclose(inner, means[["lower", "upper"]].T)


def test_a_mixed_model_draws_a_new_group_or_those_that_are_named(data, recwarn):
    data["site"] = np.arange(150) % 10
    data["normal"] += data["site"]
    model = shorth.fit("normal ~ x", data, "gaussian", groups="site")
    ax = model.plot("x", method="normal")
    assert ax.get_title() == "For a new group"
    assert not recwarn.list
    named = model.plot("x", by="site", given={"site": [9, 0]}, method="normal")
    for site, curve in ((-1, lines(ax)["fitted mean"]), (9, lines(named)["site = 9"])):
        own = model.predict_interval({"x": curve[:, 0], "site": site}, method="normal")
        np.testing.assert_allclose(curve[:, 1], own["fit"])
    assert named.get_title() == "Bands for 2 of the 10 levels of site"


def test_a_column_of_noughts_and_ones_is_drawn_as_a_factor_but_can_be_held_between(data):
    model = shorth.fit("normal ~ x + seen", data, "gaussian")
    assert [label.get_text() for label in model.plot("seen").get_xticklabels()] == ["0", "1"]
    x, curve = lines(model.plot("x", given={"seen": 0.5}))["fitted mean"].T
    np.testing.assert_allclose(curve, model.predict_interval({"x": x, "seen": 0.5})["fit"])


def test_the_smoother_passes_near_the_means_of_tied_rows(data):
    curve = lines(shorth.fit("normal ~ g", data, "gaussian").plot_response())["lowess"]
    np.testing.assert_allclose(curve[:, 1], curve[:, 0], atol=0.1)


def test_a_row_of_the_table_can_be_given(data):
    ax = fitted("gamma").plot("x", given=data.iloc[0], method="quantile")
    assert ax.get_title() == f"Held at g = {data['g'][0]}, w = {data['w'][0]:g}"


def test_one_limit_runs_to_the_edge():
    ax = fitted("weibull").plot("x", side="lower", method="quantile")
    np.testing.assert_allclose(edges(ax.collections[0])[2], ax.get_ylim()[1])


@pytest.mark.parametrize("plot", ["plot", "plot_response", "plot_overdispersion"])
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_one_huge_value_is_marked_at_the_edge_and_the_legend_is_clear(plot, layout, data):
    data.loc[7, "amount"] = 1000 * data["amount"].max()
    figure, ax = plt.subplots(layout=layout)
    getattr(shorth.fit("amount ~ x", data, "gamma"), plot)(*["x"] * (plot == "plot"), ax=ax)
    (name,) = (name for name in legend(ax) if "1 off the scale" in name)
    assert lines(ax)[name][0, 1] == pytest.approx(ax.get_ylim()[1])
    assert ax.get_ylim()[1] < data["amount"].max() ** (1 + ("over" in plot)) / 100
    figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert 0 <= box.y0 < box.y1 <= ax.xaxis.label.get_window_extent().y0


def test_the_gaussian_overdispersion_plot_spreads_its_points_by_the_mean(data):
    theirs = smf.wls("normal ~ x + g", data, weights=data["w"]).fit()
    ax = fitted("gaussian").plot_overdispersion()
    expected = np.column_stack([theirs.fittedvalues, theirs.wresid**2 / theirs.scale])
    np.testing.assert_allclose(np.sort(ax.lines[0].get_xydata(), axis=0), np.sort(expected, axis=0))
    np.testing.assert_allclose(lines(ax)["4 times that"][:, 1], 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": "concentraton"}, "Did you mean 'concentration'"),
        ({"by": "concentration"}, "both name"),
        ({"by": "count"}, "not a predictor"),
        ({"given": {"strain": [1, 2]}}, "several values of 'strain'"),
        ({"given": {"strain": 3}}, "only to the levels"),
        ({"given": {"strain": None}}, "missing value"),
        ({"given": {"concentration": np.inf}}, "finite"),
        ({"levle": 0.9}, "Unknown option 'levle'. Did you mean 'level'"),
        ({"mean": "no"}, "True or False"),
    ],
)
def test_bad_arguments_are_named_and_leave_no_figure(arguments, message, ceriodaphnia):
    with pytest.raises(shorth.InputError, match=message):
        ceriodaphnia.plot(**{"x": "concentration"} | arguments)
    assert not plt.get_fignums()


@pytest.mark.parametrize("call", ["plot_response", "coverage"])
def test_a_wrong_keyword_is_named(call, ceriodaphnia):
    with pytest.raises(shorth.InputError, match="Unknown option 'color'"):
        getattr(ceriodaphnia, call)(color="red")


def only_legend(figure):
    """The labels of the figure's one legend, which must be whole and below every panel."""
    figure.draw_without_rendering()
    (shared,) = figure.legends
    box = shared.get_window_extent()
    assert box.x0 >= 0 and box.x1 <= figure.bbox.x1 and box.y0 >= 0
    for ax in figure.axes:
        assert ax.get_legend() is None and box.y1 <= ax.xaxis.label.get_window_extent().y0
    return [text.get_text() for text in shared.get_texts()]


@pytest.mark.parametrize("shape", [(1, 3), (2, 1), (2, 2)])
@pytest.mark.parametrize("layout", [None, "constrained", "tight afterwards"])
def test_the_panels_of_a_grid_share_one_legend(shape, layout, data):
    figure, axes = plt.subplots(*shape, layout=layout if layout == "constrained" else None)
    model = shorth.fit("normal ~ x + g", data, "gaussian")
    for at, ax in enumerate(axes.flat):
        model.plot("x", by="g", method="classical", mean=at == 1, ax=ax)
    if layout == "tight afterwards":
        figure.tight_layout()
    assert only_legend(figure) == legend(model.plot("x", by="g", method="classical", mean=True))
    assert min(ax.get_position().height for ax in axes.flat) > 0.45 / shape[0]


def test_other_plots_join_the_legend_of_a_grid(data):
    figure, axes = plt.subplots(2, 2, figsize=(8, 6), layout="constrained")
    model = shorth.fit("normal ~ x + g", data, "gaussian")
    model.plot_response(method="classical", ax=axes[0, 0])
    model.plot("g", method="classical", ax=axes[0, 1])
    model.plot("x", method="classical", ax=axes[1, 0])
    model.plot_overdispersion(ax=axes[1, 1])
    labels = only_legend(figure)
    assert {"lowess", "95% prediction band", "4 times that"} <= set(labels)
    assert labels.count("fitted mean") == 1


def test_times_between_bounds_are_labelled_by_both(data):
    low = np.floor(data["amount"])
    table = data.assign(last_well=low, first_ill=low + 1)
    model = shorth.fit("Surv(last_well, first_ill, type='interval2') ~ x", table, "weibull")
    for ax in (model.plot("x", method="quantile"), model.plot_response(method="quantile")):
        assert ax.get_ylabel() == "between last_well and first_ill"
