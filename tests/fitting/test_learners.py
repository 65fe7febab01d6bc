import pickle
import re
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.ensemble import RandomForestRegressor, StackingRegressor, VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
)
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

import shorth
from shorth.fitting.estimation import estimate
from shorth.intervals.catalogue import METHODS

TREE = DecisionTreeRegressor(min_samples_leaf=20)


def simulated(n, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.uniform(-2, 2, n), "g": rng.choice(list("cab"), n)})
    table = table.assign(
        e=rng.uniform(0.5, 20, n), m=rng.integers(10, 60, n), k=rng.integers(1, 4, n)
    )
    eta = np.sin(2 * table["x"]) + (table["g"] == "b")
    p, claims = special.expit(eta), rng.poisson(np.exp(eta))
    return table.assign(
        eta=eta,
        normal=eta + rng.normal(size=n) * np.where(table["g"] == "a", 1, 0.3),
        count=rng.poisson(table["e"] * np.exp(eta)),
        amount=rng.gamma(3, np.exp(eta)),
        wins=rng.binomial(table["m"], p),
        yes=rng.binomial(1, p),
        share=rng.beta(10 * p, 10 * (1 - p)),
        cost=rng.gamma(2 * claims, 100),
    )


TRAIN, TEST = simulated(500), simulated(2000, 1)
FROZEN = FrozenEstimator(clone(TREE).fit(TRAIN[["x"]], TRAIN["normal"]))


def dummies(table, columns=("x", "g")):
    return pd.get_dummies(table[list(columns)], dtype=float)


def means(model, new=TEST):
    return model.predict_distribution(new).mean()


def test_the_mean_is_scikit_learns_own_and_the_users_estimator_is_untouched():
    forest = RandomForestRegressor(3, max_features=2, random_state=4)
    before = pickle.dumps(forest)
    model = shorth.fit("normal ~ x + g", TRAIN, "gaussian", learner=forest)
    theirs = clone(forest).fit(dummies(TRAIN), TRAIN["normal"]).predict(dummies(TEST))
    limits = model.predict_interval(TEST)
    np.testing.assert_allclose(limits["fit"], theirs)
    assert pickle.dumps(forest) == before
    assert list(model.result.feature_names_in_) == ["x", "g_a", "g_b", "g_c"]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).predict_interval(TEST), limits)


@pytest.mark.parametrize("right", ["x + g + C(k)", "C(k, contr.sum) + g + x - 1"])
def test_a_pipeline_gets_the_columns_by_name_with_their_labels(right):
    coder = make_column_transformer((OneHotEncoder(), ["g", "k"]), (StandardScaler(), ["x"]))
    pipeline = make_pipeline(coder, KNeighborsRegressor())
    model = shorth.fit(f"normal ~ {right}", TRAIN, "gaussian", learner=pipeline)
    np.testing.assert_allclose(
        means(model), clone(pipeline).fit(TRAIN, TRAIN["normal"]).predict(TEST)
    )


def test_a_pipeline_that_passes_labels_through_gets_indicators():
    scaler = make_column_transformer((StandardScaler(), ["x"]), remainder="passthrough")
    model = shorth.fit(
        "normal ~ x + g", TRAIN, "gaussian", learner=make_pipeline(scaler, LinearRegression())
    )
    np.testing.assert_allclose(means(model), means(shorth.fit("normal ~ x + g", TRAIN, "gaussian")))


def test_exposures_and_weights_reach_the_learner_so_that_a_glm_is_our_glm():
    glm = make_pipeline(StandardScaler(), PoissonRegressor(alpha=0, tol=1e-10, max_iter=500))
    for formula, family, learner, roles in [
        ("count ~ x + log(m) + g", "poisson", glm, {"exposure": "e", "weights": "k"}),
        ("normal ~ x * g", "gaussian", LinearRegression(), {"offset": "e", "weights": "m"}),
    ]:
        ours, theirs = (
            shorth.fit(formula, TRAIN, family, learner=each, **roles) for each in (None, learner)
        )
        np.testing.assert_allclose(means(theirs), means(ours), rtol=1e-4)


def coded(**options):
    return make_pipeline(
        make_column_transformer(
            (OneHotEncoder(**options), make_column_selector(dtype_include=object)),
            (SimpleImputer(), make_column_selector(dtype_include="number")),
        ),
        Ridge(),
    )


def test_a_pipeline_sees_the_users_own_table():
    seen = []
    spy = FunctionTransformer(lambda table: seen.append(table) or table.astype({"text": str}))
    coder = make_column_transformer((OneHotEncoder(), ["g", "text", "grade"]))
    table = TRAIN[["x", "g", "m"]].assign(
        small=TRAIN["k"].astype("int8"),
        single=TRAIN["e"].astype("float32"),
        truth=TRAIN["yes"] > 0,
        nullable=TRAIN["k"].astype("Int64").mask(TRAIN["x"] > 1),
        text=TRAIN["g"].astype("string").mask(TRAIN["x"] < -1),
        grade=pd.Categorical(TRAIN["g"], list("czba"), ordered=True),
    )
    learner = make_pipeline(spy, coder, Ridge())
    shorth.fit("y ~ .", table.assign(y=TRAIN["normal"]), "gaussian", learner=learner)
    pd.testing.assert_frame_equal(seen[0], table)


def test_a_column_that_no_selector_picks_is_named():
    with pytest.warns(shorth.ShorthWarning, match="selectors leave out 'k'"):
        shorth.fit("normal ~ x + g + C(k)", TRAIN, "gaussian", learner=coded())


def with_gaps(table):
    return table.assign(x=table["x"].mask(table["m"] < 25), g=table["g"].mask(table["e"] < 2))


@pytest.mark.parametrize(
    ("learner", "right", "columns"),
    [
        (coded(), "x + g", lambda table: table[["x", "g"]]),
        (TREE, "exp(x) + k", lambda table: np.c_[np.exp(table["x"]), table["k"]]),
    ],
)
def test_missing_values_reach_a_learner_that_takes_them(learner, right, columns):
    train, new = with_gaps(TRAIN), with_gaps(TRAIN[::-1])
    model = shorth.fit(f"normal ~ {right}", train, "gaussian", learner=learner)
    theirs = clone(learner).fit(columns(train), train["normal"]).predict(columns(new))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).predict_interval(new).fit, theirs)
    assert shorth.compare(model)["coverage"].item() > 0.9
    model.summary(), model.plot("x")


def test_the_few_rows_that_lack_a_strong_predictor_get_their_own_spread():
    table = TEST.assign(y=3 * TEST["x"] + TEST["normal"], x=TEST["x"].mask(TEST["m"] < 13))
    model = shorth.fit("y ~ x + g", table[:1000], "gaussian", learner=coded())
    assert model.coverage(table[1000:].query("m < 13"))["rate"] > 0.9


def test_missing_values_are_kept_from_a_learner_that_cannot_take_them():
    with pytest.warns(shorth.ShorthWarning, match="Dropped .* 'x', 'g'"):
        model = shorth.fit("normal ~ x + g", with_gaps(TRAIN), "gaussian", learner=Ridge())
    limits = model.predict_interval({"x": [0, None, 0], "g": ["a", "a", None]})
    assert limits["fit"].isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("row", "cause"), [({"x": np.nan}, "'x' has no value"), ({"g": "d"}, r"new level \('d'\)")]
)
def test_a_gap_that_training_lacked_is_predicted_with_a_warning(row, cause):
    learner, new = coded(handle_unknown="ignore"), pd.DataFrame([{"x": 1.0, "g": "b"} | row])
    model = shorth.fit("normal ~ x + g", TRAIN, "gaussian", learner=learner)
    with pytest.warns(shorth.ShorthWarning, match=cause):
        limits = model.predict_interval(new)
    theirs = clone(learner).fit(TRAIN[["x", "g"]], TRAIN["normal"]).predict(new)
    np.testing.assert_allclose(limits["fit"], theirs)
    assert np.isfinite(limits).all(axis=None)


@pytest.mark.parametrize(
    "learner",
    [
        TREE,  # which has indicators
        make_pipeline(make_column_transformer((OneHotEncoder(), ["k"])), Ridge()),
        make_pipeline(make_column_transformer(("passthrough", ["k"])), Ridge()),
    ],
)
def test_a_new_level_is_refused_unless_the_learner_treats_all_unknown_labels_alike(learner):
    model = shorth.fit("normal ~ C(k)", TRAIN, "gaussian", learner=learner)
    with pytest.raises(shorth.InputError, match="fitted only to the levels"):
        model.predict_interval({"k": 7})


@pytest.mark.parametrize("weights", [None, "m"])
@pytest.mark.parametrize(
    ("learner", "keyword"),
    [
        (StackingRegressor([("a", Ridge()), ("b", TREE)], cv=2), "sample_weight"),
        (VotingRegressor([("a", Ridge()), ("b", "drop")]), "sample_weight"),
        (TransformedTargetRegressor(transformer=StandardScaler()), "sample_weight"),
        (TransformedTargetRegressor(make_pipeline(Ridge())), "ridge__sample_weight"),
        (GridSearchCV(Ridge(), {"alpha": [1, 100]}, cv=2), "sample_weight"),
    ],
)
def test_an_estimator_of_estimators_is_fitted_as_in_scikit_learn(learner, keyword, weights):
    model = shorth.fit("normal ~ x", TRAIN, "gaussian", learner=learner, weights=weights)
    given = {keyword: TRAIN["m"] / TRAIN["m"].mean()} if weights else {}
    theirs = clone(learner).fit(TRAIN[["x"]], TRAIN["normal"], **given)
    np.testing.assert_allclose(means(model), theirs.predict(TEST[["x"]]))


def test_weights_that_a_stack_cannot_pass_on_are_remarked():
    stack = StackingRegressor([("a", make_pipeline(Ridge()))], cv=2)
    with pytest.warns(shorth.ShorthWarning, match="takes no sample_weight"):
        shorth.fit("normal ~ x", TRAIN, "gaussian", learner=stack, weights="m")


def test_routed_weights_reach_the_refits_too():
    fit = partial(shorth.fit, "normal ~ x", TRAIN, "gaussian", weights="m")
    with config_context(enable_metadata_routing=True):
        routed = fit(learner=make_pipeline(Ridge().set_fit_request(sample_weight=True)))
    pd.testing.assert_frame_equal(
        routed.predict_interval(TRAIN[:5]), fit(learner=Ridge()).predict_interval(TRAIN[:5])
    )


class Booster(Ridge):
    """As particular about names as XGBoost and LightGBM, and with CatBoost's empty classes."""

    classes_ = np.empty(0)

    def fit(self, X, y):
        assert not re.search("[<:]", "".join(X.columns))
        return super().fit(X, y)


def test_a_boosters_ways_are_allowed_for():
    table = TRAIN.assign(age=np.where(TRAIN["k"] > 1, "18+", "<18"))
    ours, theirs = (
        means(shorth.fit("normal ~ x * m + age", table, "gaussian", learner=each), table)
        for each in (Booster(), Ridge())
    )
    np.testing.assert_allclose(ours, theirs)


def test_a_frozen_transformer_is_remarked():
    scaler = FrozenEstimator(StandardScaler().fit(TRAIN[["x"]]))
    with pytest.warns(shorth.ShorthWarning, match="StandardScaler is frozen"):
        shorth.fit("normal ~ x", TRAIN, "gaussian", learner=make_pipeline(scaler, Ridge()))


def visits(people, each, rng):
    who = np.repeat(np.arange(people), each)
    x, effect = rng.uniform(0, 3, people)[who], rng.normal(0, 2, people)[who]
    return pd.DataFrame({"who": who, "x": x, "y": x + effect + rng.normal(0, 0.5, who.size)})


@pytest.mark.filterwarnings("ignore:Extrapolation", "ignore:.*held-out rows are too few")
@pytest.mark.parametrize("people", [5, 40])
def test_groups_are_held_out_whole_so_that_new_groups_are_covered(people):
    rng, rates = np.random.default_rng(0), []
    for _ in range(12):
        model = shorth.fit(
            "y ~ x",
            visits(people, 10, rng),
            "gaussian",
            learner=DecisionTreeRegressor(),
            groups="who",
        )
        rates.append(model.coverage(visits(300, 1, rng).drop(columns="who"))["rate"])
    assert np.mean(rates) > 0.93


def test_a_wild_row_is_found_though_another_stands_for_its_group():
    table = visits(20, 10, np.random.default_rng(0))
    table.loc[3, "y"] = 9999
    model = shorth.fit("y ~ x", table, "gaussian", learner=Ridge(), groups="who")
    with pytest.warns(shorth.ShorthWarning, match="row 3 "):
        assert model.predict_interval({"x": 1})["upper"].item() < 10


def test_a_search_and_a_comparison_keep_groups_whole_too():
    table = visits(40, 5, np.random.default_rng(0))
    search = GridSearchCV(DecisionTreeRegressor(), {"max_depth": [1, None]}, cv=GroupKFold(2))
    model = shorth.fit("y ~ .", table, "gaussian", learner=search, groups="who")
    assert model.result.best_params_ == {"max_depth": 1}
    model = shorth.fit("y ~ .", table, "gaussian", learner=DecisionTreeRegressor(), groups="who")
    assert shorth.compare(model)["coverage"].item() > 0.85


def test_a_classifier_gives_its_probabilities():
    model = shorth.fit("yes ~ x + g", TRAIN, "binomial", learner=LogisticRegression())
    theirs = LogisticRegression().fit(dummies(TRAIN), TRAIN["yes"]).predict_proba(dummies(TEST))
    np.testing.assert_allclose(means(model), theirs[:, 1])


@pytest.mark.parametrize("copies", [1, 3])
def test_a_learner_that_memorises_its_rows_gets_the_spread_of_new_ones(copies):
    """One neighbour's error has twice the noise's variance."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.random(4000), "y": rng.normal(size=4000)})
    train = pd.concat([table[:800]] * copies)
    model = shorth.fit("y ~ x", train, "gaussian", learner=KNeighborsRegressor(1))
    assert model.dispersion == pytest.approx(2, rel=0.15)
    assert model.coverage(table[800:])["rate"] == pytest.approx(0.95, abs=0.02)
    assert shorth.compare(model)["coverage"].item() == pytest.approx(0.95, abs=0.02)
    with pytest.warns(shorth.ShorthWarning, match="has seen these rows"):
        model.coverage()


@pytest.mark.parametrize(
    ("response", "family", "roles"),
    [
        ("count", "poisson", {"exposure": "e"}),
        ("count", "negative-binomial", {"exposure": "e"}),
        ("wins", "binomial", {"trials": "m"}),
        ("wins", "beta-binomial", {"trials": "m"}),
        ("amount", "gamma", {}),
        ("log(amount)", "gaussian", {}),
        ("share", "beta", {}),
        ("cost", "tweedie", {}),
        ("cost", "quasi-poisson", {}),
    ],
)
def test_each_family_keeps_its_level_and_its_support(response, family, roles):
    model = shorth.fit(f"{response} ~ x + g", TRAIN, family, learner=TREE, **roles)
    assert 0.925 < model.coverage(TEST[:1000])["rate"] < 0.985
    if roles:
        assert (model.predict_interval(TEST[:50])[["lower", "upper"]] % 1 == 0).all(axis=None)


def test_the_dispersion_and_the_power_are_the_truths_when_the_mean_is():
    exact = PoissonRegressor(alpha=0)
    assert shorth.fit("amount ~ eta", TEST, "gamma", learner=exact).dispersion == pytest.approx(
        1 / 3, rel=0.1
    )
    rng = np.random.default_rng(0)  # Poisson sums of exponential amounts have the power 1.5
    table = TEST.assign(
        cost=rng.gamma(rng.poisson(np.exp(TEST["eta"] / 2)), np.exp(TEST["eta"] / 2))
    )
    family = shorth.fit("cost ~ eta", table, "tweedie", learner=exact)._fit.recipe.family
    assert family.power == pytest.approx(1.5, abs=0.04)


def test_a_fresh_refit_keeps_nothing_of_the_first_ones_dispersion():
    fit = shorth.fit("normal ~ x + g", TRAIN, "gaussian", learner=LinearRegression())._fit
    louder = fit.sample.with_response(10 * fit.sample.y)
    refit = estimate(fit.recipe.afresh(), louder, np.random.default_rng(0))
    assert refit.dispersion == pytest.approx(100 * fit.dispersion)


def test_the_spread_follows_a_noisy_level_and_extrapolation_is_noticed():
    model = shorth.fit("normal ~ x + g", TRAIN, "gaussian", learner=TREE)
    assert (
        model.coverage(TEST[TEST["g"] == "a"])["length"]
        > 2 * model.coverage(TEST[TEST["g"] == "c"])["length"]
    )
    with pytest.warns(shorth.ShorthWarning, match="outside the range of 'x'"):
        model.predict_interval({"x": 9, "g": "a"})


def test_a_wild_row_does_not_spoil_the_limits():
    spoilt = TRAIN.assign(normal=TRAIN["normal"].mask(TRAIN.index == 3, 9999))
    clean, wild = (
        shorth.fit("normal ~ x + g", rows, "gaussian", learner=TREE) for rows in (TRAIN, spoilt)
    )
    with pytest.warns(shorth.ShorthWarning, match="row 3 "):
        assert wild.coverage(TEST)["length"] == pytest.approx(
            clean.coverage(TEST)["length"], rel=0.15
        )


@pytest.mark.parametrize(
    "learner",
    [
        make_pipeline(DecisionTreeRegressor(splitter="random", max_depth=3)),
        GridSearchCV(Ridge(), {"alpha": [1]}, cv=KFold(2, shuffle=True)),
        GridSearchCV(Pipeline([("a", Ridge())]), {"a": [ExtraTreeRegressor(max_depth=3)]}, cv=2),
    ],
)
def test_the_seed_fixes_a_learners_open_chance(learner):
    one, again, other = (
        shorth.fit("normal ~ x", TRAIN, "gaussian", learner=learner, seed=seed).result
        for seed in (1, 1, 2)
    )
    one, again, other = (
        getattr(each, "best_score_", None) or each.score(TEST[["x"]], TEST["normal"])
        for each in (one, again, other)
    )
    assert one == again != other


def test_an_impossible_mean_is_moved_with_a_warning():
    table = TRAIN.assign(amount=TRAIN["amount"] * np.exp(2 * TRAIN["x"]))
    with pytest.warns(shorth.ShorthWarning, match="a mean that the gamma family cannot have"):
        model = shorth.fit("amount ~ x", table, "gamma", learner=LinearRegression())
    assert means(model).min() == pytest.approx(table["amount"].min() / 2)


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("amount ~ x", "weibull", {}, "censored"),
        ("count ~ x", "zero-inflated-poisson", {}, "not what the zero-inflated-poisson"),
        ("m ~ x", "truncated-poisson", {}, "not what the truncated-poisson"),
        ("normal ~ x", "gaussian", {"groups": "yes"}, "at least 3 groups"),
        ("normal ~ x", "gaussian", {"learner": FROZEN}, "DecisionTreeRegressor is frozen"),
        ("normal ~ x", "gaussian", {"learner": make_pipeline(FROZEN)}, "is frozen"),
        ("normal ~ x", "gaussian", {"learner": VotingRegressor([("a", FROZEN)])}, "is frozen"),
        ("normal ~ x", "gaussian", {"select": "lasso"}, "select does not apply"),
        ("normal ~ s(x)", "gaussian", {}, r"in place of s\(x\)"),
        ("normal ~ 1", "gaussian", {}, "at least one predictor"),
        ("amount ~ x", "gaussian", {"link": "log"}, "leave out link"),
        ("yes ~ x", "binomial", {"offset": "e"}, "offset"),
        ("I(2 * x) ~ x", "gaussian", {"learner": LinearRegression()}, "exactly"),
        ("k ~ x", "poisson", {"learner": LogisticRegression()}, "classifier"),
        ("k ~ x", "poisson", {"learner": LinearRegression}, "an instance"),
        ("k ~ x", "poisson", {"learner": "forest"}, "got str"),
        ("k ~ x", "poisson", {"learner": DecisionTreeRegressor(max_depth=-1)}, "max_depth"),
    ],
)
def test_what_a_learner_cannot_do_is_refused(formula, family, options, message):
    with pytest.raises(shorth.InputError, match=message):
        shorth.fit(formula, TRAIN, family, **{"learner": TREE} | options)


@pytest.mark.parametrize(
    ("response", "family"), [("log(amount)", "gaussian"), ("count", "poisson")]
)
def test_no_question_is_answered_with_a_linear_models_errors(response, family):
    model, new = shorth.fit(f"{response} ~ x", TRAIN, family, learner=TREE), TEST[:5]
    questions = [
        lambda: model.mean_interval(new),
        lambda: model.mean_interval(new, simultaneous=True, back_transform=True),
        lambda: model.predict_total(new),
        lambda: model.predict_total(new[:1], back_transform=True),
        lambda: model.predict_total(new, method="classical"),
        lambda: model.inverse_mean(1.5, "x"),
        lambda: model.inverse_mean(0.5, "x", relative_to=0),
        lambda: model.inverse_predict([1, 2], "x"),
        lambda: model.predict_distribution(new, method="improved"),
        lambda: model.plot("x", mean=True),
        model.bootstrap,
    ]
    others = METHODS.keys() - {"conformal", "split-conformal"}
    questions += [partial(model.predict_interval, new, method=method) for method in others]
    for question in questions:
        with pytest.raises(shorth.InputError, match=r"learner|does not suit the \w+ family"):
            question()


def test_the_questions_that_need_only_a_rows_distribution_are_answered():
    model = shorth.fit("normal ~ eta", TRAIN, "gaussian", learner=LinearRegression())
    ((low, high),) = model.inverse_predict(0.5, "eta", level=0.5).to_numpy()
    ends = model.predict_interval({"eta": [low, high]}, level=0.5, tails="equal")
    np.testing.assert_allclose([ends["upper"][0], ends["lower"][1]], 0.5, atol=1e-6)
    chances = model.predict_distribution(TEST, method="auto").sf(1)
    assert chances.mean() == pytest.approx((TEST["normal"] > 1).mean(), abs=0.03)
    assert model.predict_interval(TEST[:5], simultaneous=True).attrs["row_level"] > 0.98
    summary = model.summary()
    assert summary.coefficients.empty and list(summary.constants) == ["dispersion"]
    assert "wild row" in summary.checks and "curve" not in summary.checks
    assert "by LinearRegression" in model._repr_html_()
    curve = next(line for line in model.plot("eta").lines if line.get_label() == "fitted mean")
    np.testing.assert_allclose(
        curve.get_ydata(), model.result.predict(pd.DataFrame({"eta": curve.get_xdata()}))
    )


def test_from_fitted_shows_the_call():
    with pytest.raises(shorth.InputError, match=r"shorth\.fit\(.*learner="):
        shorth.from_fitted(make_pipeline(LinearRegression()).fit(TRAIN[["x"]], TRAIN["normal"]))


def test_scikit_learn_is_optional(monkeypatch):
    sources = Path(shorth.__file__).parent.rglob("*.py")
    eager = [
        each.name for each in sources if re.search("^(from|import) sklearn", each.read_text(), re.M)
    ]
    assert eager == ["peers.py"]
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    with pytest.raises(shorth.InputError, match="needs scikit-learn"):
        shorth.fit("normal ~ x", TRAIN, "gaussian", learner=TREE)


def test_a_selector_of_categories_still_gets_a_column_of_text():
    from sklearn.compose import make_column_selector, make_column_transformer
    from sklearn.linear_model import LinearRegression
    from sklearn.preprocessing import OneHotEncoder

    coder = make_column_transformer(
        (OneHotEncoder(), make_column_selector(dtype_include="category"))
    )
    model = shorth.fit(
        "normal ~ g", TRAIN, "gaussian", learner=make_pipeline(coder, LinearRegression())
    )
    means = TRAIN.groupby("g")["normal"].mean()
    np.testing.assert_allclose(model.predict_interval({"g": means.index})["fit"], means)


@pytest.mark.filterwarnings("ignore::shorth.ShorthWarning")
def test_a_learner_that_keeps_rows_with_gaps_is_compared_on_a_formulas_rows():
    from sklearn.tree import DecisionTreeRegressor

    table = TRAIN.assign(x=TRAIN["x"].mask(np.arange(len(TRAIN)) % 10 == 0))
    models = {
        "tree": shorth.fit(
            "normal ~ x", table, "gaussian", learner=DecisionTreeRegressor(max_depth=2)
        ),
        "line": shorth.fit("normal ~ x", table, "gaussian"),
    }
    assert shorth.compare(models).attrs["rows"] == table["x"].count()
