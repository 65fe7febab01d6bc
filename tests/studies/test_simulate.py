"""`simulate`, and printed tables at other settings."""

import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, heard
from scipy import stats

import shorth
from shorth import InputError
from shorth.cli import main
from shorth.studies import catalogue, runner, trial
from shorth.studies.fingerprint import fingerprint
from shorth.studies.store import Store
from shorth.studies.summary import summarise

STORE = Store(ROOT / "results")
simulate = partial(shorth.simulate, runs=4, jobs=1)


def noise(rng, n=10, sd=1.0):
    rows = pd.DataFrame({"x1": rng.normal(size=n + 1), "y": rng.normal(0, sd, n + 1)})
    return rows[:n], rows[n:]


def fixed(reach):
    return lambda train, new, level: {"lower": [-reach] * len(new), "upper": [reach] * len(new)}


def jittered(train, new, level):
    return new.assign(lower=train["y"].min() - np.random.random(), upper=train["y"].max())


@pytest.mark.parametrize(
    ("table", "columns", "runs", "settings"),
    [
        ("olive2021:1", ["BE", "LVS"], 20, {"n": 100, "k": 3, "psi": 0.5}),
        ("olive2021:6", ["full"], 20, {}),
        ("rathnayake2019:3.5", ["LVS"], 4, {"k": 19, "psi": 0.07}),
        ("olive2007:3", ["optimal", "classical"], 20, {"level": 0.99}),
        ("vidoni2003:1", ["approximate", "improved"], 20, {"level": 0.9}),
        ("vidoni2003:3", ["estimative", "improved"], 100, {"x_new": 7.5}),
        ("dustin:3", ["Naive", "boot"], 4, {"n": 50, "criterion": "BIC"}),
        ("rathnayake2019:4.1", ["vs"], 4, {"psi": 0.9}),
    ],
)
def test_a_printed_column_gives_the_stored_figure(table, columns, runs, settings):
    beside = [] if columns == ["vs"] else [jittered, "quantile"]  # which must move nothing
    result = simulate(table, beside + columns, runs=runs, **settings)
    cells, level = catalogue.cells(table), settings.get("level", 0.95)
    cells = cells[cells["method"].isin(columns) & cells["measure"].isin(["coverage", "length"])]
    compared = 0
    for cell in cells.to_dict("records"):
        own = float(cell.get("level") or 1 - float(cell.get("alpha", 0.05)))
        rows = result if np.isclose(own, level) else result[:0]
        for name in {"n", "p", "k", "psi", "x_new"} & cell.keys() & set(result):
            rows = rows[rows[name] == float(cell[name])]
        for name in {"method", "criterion", "target"} & cell.keys():
            rows = rows[rows[name] == cell[name]]
        for _, row in rows.iterrows():
            stored = summarise(cell["scenario"], STORE, runs)[cell["statistic"]]
            found = row[cell["measure"]], row[f"{cell['measure']}_se"]
            assert found == pytest.approx((stored.mean, stored.se), rel=1e-6)
            compared += 1
    assert compared >= result["method"].isin(columns).sum()


@pytest.mark.parametrize("order", [1, -1])
def test_the_figures_are_those_of_the_runs_that_the_methods_saw(order):
    drawn, seen = [], []

    def design(rng):
        drawn.append(noise(rng))
        return drawn[-1]

    def spoiler(train, new, level):
        seen.append((train.copy(), list(new)))
        train["y"] = 0.0
        return fixed(1.0)(train, new, level)

    def extremes(train, new, level):
        return pd.DataFrame({"lower": [train["y"].min()], "upper": train["y"].max()})

    result = simulate(design, [spoiler, extremes][::order], runs=30, level=0.8).set_index("method")
    assert all(
        got.equals(made[0]) and new == ["x1"] for (got, new), made in zip(seen, drawn, strict=True)
    )
    y, low, high = np.array([(b["y"].iloc[0], a["y"].min(), a["y"].max()) for a, b in drawn]).T
    scores = {
        "spoiler": 2 + 10 * np.maximum(np.abs(y) - 1, 0),
        "extremes": high - low + 10 * (np.maximum(low - y, 0) + np.maximum(y - high, 0)),
    }
    best = min(scores.values(), key=np.mean)
    for name, covered in (("spoiler", np.abs(y) <= 1), ("extremes", (low <= y) & (y <= high))):
        runs = {"coverage": covered, "score": scores[name], "difference": scores[name] - best}
        for measure, values in runs.items():
            found = result.loc[name, [measure, f"{measure}_se"]].tolist()
            assert found == pytest.approx([values.mean(), stats.sem(values)])


def test_a_method_gets_plain_tables_of_a_printed_design():
    seen = []

    def look(train, new, level):
        seen.append((list(train), list(new), len(train), len(new), level))
        return fixed(1.0)(train, new, level)

    small = {"runs": 1, "n": 37, "p": 2, "k": 1, "psi": 0}
    simulate("olive2021:3", look, new_rows=5, **small)
    simulate("olive2021:6", look, level=0.5, **small)
    simulate("vidoni2003:2", look, runs=1, n=37, x_new=4)
    assert seen == [
        (["y", "x1", "trials"], ["x1", "trials"], 37, 5, 0.95),
        (["y", "x1", "x2", "event"], ["x1", "x2"], 37, 1, 0.5),
        (["y", "x1"], ["x1"], 37, 1, 0.95),
    ]


@pytest.mark.parametrize("design", ["olive2007:1", noise])
def test_a_method_by_name_is_what_a_user_gets(design):
    def by_hand(train, new, level):
        model = shorth.fit("y ~ .", train, "gaussian")
        return model.predict_interval(new, level=level, method="residual-shorth")

    result = simulate(design, ["residual-shorth", by_hand], n=37, level=[0.8, 0.9])
    assert result["level"].tolist() == [0.8, 0.8, 0.9, 0.9]
    np.testing.assert_allclose(result["score"][::2], result["score"][1::2])


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda: 1 / 0, "ZeroDivisionError: division by zero"),
        (sys.exit, "SystemExit"),
        (lambda: None, "table of 'lower' and 'upper'; got NoneType"),
        (lambda: {"low": [0], "upper": [1]}, "got the columns 'low', 'upper'"),
        (lambda: {"lower": [0, 0], "upper": [1, 1]}, "2 upper limits for 1 new rows"),
        (lambda: {"lower": [1], "upper": [0]}, "lower limit above"),
        (lambda: {"lower": [np.nan], "upper": [0]}, "missing"),
    ],
)
def test_a_failure_is_counted_and_shown_and_the_study_goes_on(returned, message, tmp_path):
    def flaky(train, new, level):
        return returned() if new["x1"].iloc[0] > -0.5 else fixed(2.0)(train, new, level)

    methods = {"flaky": flaky, "wide": fixed(50.0)}
    for _ in range(2):  # the second time from the store
        result, said = heard(lambda: simulate(noise, methods, runs=30, results=tmp_path))
        assert 15 < result["failed"][0] < 30 and result["failed"][1] == 0
        assert message in result["first_error"][0] and message in said
        assert result["length"].tolist() == [4, 100]
        assert result["difference"][1] == 0  # a method that mostly fails is not the best


def test_one_infinite_limit_is_not_averaged_away():
    def sometimes(train, new, level):
        return fixed(np.inf if new["x1"].iloc[0] > 1 else 1.0)(train, new, level)

    result = simulate(noise, {"sometimes": sometimes, "wide": fixed(9.0)}, runs=30)
    assert result[["length", "score", "failed"]].to_numpy().tolist() == [
        [np.inf, np.inf, 0],
        [18, 18, 0],
    ]


def test_the_figures_are_the_same_however_the_study_is_run(tmp_path):
    from distributed import LocalCluster

    study = partial(simulate, "olive2007:1", [jittered, "shorth", "optimal"], n=[20, 37], runs=30)
    alone = study()
    pd.testing.assert_frame_equal(study(jobs=2), alone)
    study(runs=10, results=tmp_path)
    study(runs=50, results=tmp_path)
    pd.testing.assert_frame_equal(study(results=tmp_path), alone)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=2, protocol="tcp", **local) as cluster:
        pd.testing.assert_frame_equal(study(scheduler=cluster.scheduler_address), alone)
    assert not study(seed=1).equals(alone)


SCRIPT = """
import sys, shorth
from scipy.stats import norm
LAW = norm(2, 1)  # which holds NumPy's global generator, whose state differs between processes
def reach(): return LAW.median() + norm.median() if "a" in {"a", "b", "c"} else 0
def mine(train, new, level):
    print("called", file=sys.stderr)
    return new.assign(lower=-reach(), upper=reach())
options = {"runs": int(sys.argv[1]), "jobs": int(sys.argv[2]), "results": "kept", "n": [20, 30]}
print(shorth.simulate("olive2007:1", mine, **options)["length"].tolist())
"""


def test_a_script_without_a_main_guard_runs_on_workers_and_another_process_resumes(tmp_path):
    def calls(text, *arguments):
        (tmp_path / "study.py").write_text(text)
        command = [sys.executable, "study.py", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        assert done.stdout == "[4.0, 4.0]\n"
        return done.stderr.count("called")

    assert calls(SCRIPT, "4", "2") == 8
    assert calls("# Moved down a line.\n" + SCRIPT, "20", "1") == 32


def test_runs_are_not_used_again_for_a_function_that_has_changed(tmp_path):
    lengths = [simulate(noise, fixed(reach), results=tmp_path)["length"][0] for reach in (1, 2)]
    assert lengths == [2, 4]


CELL = """
import functools, numpy as np, pandas as pd
from sklearn.linear_model import Ridge
TABLE, WEIGHTS, LEARNER = pd.DataFrame({"a": [11.0]}), np.array([12.0]), Ridge(alpha=13)
@functools.cache
def helper(): return 14
class Rule:
    size = 15
    def reach(self): return 16 + self.size
@np.errstate(all="ignore")
def wrapped(): return 17
def method(train, new, level, default=18):
    return TABLE, WEIGHTS, LEARNER, Rule().reach(), wrapped(), [helper() + 19 for _ in new], np.sin
"""


def test_a_fingerprint_follows_everything_that_a_function_reaches():
    def of(text):
        exec(text, namespace := {"__name__": "__main__"})
        return fingerprint(namespace["method"])

    edits = [(str(number), "99") for number in range(11, 20)] + [("sin", "cos"), ("6 +", "6 -")]
    assert len({of(CELL), *(of(CELL.replace(*edit)) for edit in edits)}) == len(edits) + 1
    assert of(f"unrelated = 1\n{CELL}") == of(CELL)


def test_the_checkouts_store_is_never_written(tmp_path, monkeypatch):
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "scoreboard.csv").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SHORTH_RESULTS", raising=False)
    simulate(noise, fixed(1.0))
    assert not list(tmp_path.rglob("*.json"))
    simulate(noise, fixed(1.0), results="results")
    assert [path.parts[-5:-3] for path in tmp_path.rglob("*.json")] == [("_build", "reruns")]
    monkeypatch.setattr(trial.Trial, "run", None)
    assert simulate(noise, fixed(1.0), results="results")["length"][0] == 2


LOCK = threading.Lock()


def locked(train, new, level):
    return LOCK


@pytest.mark.parametrize(
    ("design", "methods", "options", "message"),
    [
        ("olive2021", "GLM", {}, "Name one table"),
        (3, "GLM", {}, "design must be a printed table"),
        ("olive2021:1", "glm", {}, "Did you mean 'GLM'"),
        ("olive2021:1", [], {}, "at least one method"),
        ("olive2021:1", [fixed(1), fixed(2)], {}, "Two methods have one name"),
        ("olive2021:1", lambda train, new: 0, {}, r"must take \(train, new, level\)"),
        ("olive2021:1", "GLM", {"N": 5}, "no setting 'N'. It has .*'n'"),
        ("olive2021:1", "GLM", {"n": 37.5}, "n must be a whole number"),
        ("olive2021:1", "GLM", {"n": []}, "has no values"),
        ("olive2021:1", "GLM", {"p": 3}, "k may be at most 2"),
        ("olive2021:1", "GLM", {"family": "binomial"}, "needs the setting trials"),
        ("olive2007:1", "optimal", {"alpha": 0.1}, "give level"),
        ("olive2007:1", "optimal", {"errors": "t4"}, "Unknown errors 't4'"),
        ("olive2007:1", locked, {"jobs": 2}, "Use jobs=1"),
        ("olive2007:1", locked, {"results": "unused"}, "cannot be examined"),
        ("rathnayake2019:4.1", fixed(1), {}, "bootstrap inference"),
        (noise, "auto", {"m": 3}, "unexpected keyword argument 'm'"),
        (lambda rng: noise(rng)[0], "auto", {}, r"must return \(train, new\)"),
        (lambda rng: (noise(rng)[0], {"x1": [0]}), fixed(1), {}, "a column 'y'"),
    ],
)
def test_bad_input_is_named(design, methods, options, message):
    with pytest.raises(InputError, match=message):
        simulate(design, methods, **options)


def test_the_plot_is_against_the_setting_that_was_given_or_any_other():
    result = simulate(noise, {"a": fixed(1.0), "b": fixed(2.0)}, sd=[1, 2], n=[9, 5, 7])
    left, right = result.query("sd == 2").plot()
    assert (left.get_xlabel(), right.get_ylabel()) == ("n", "interval score, less the best")
    drawn = result.query("sd == 2 and method == 'a'").sort_values("n")[["n", "coverage"]]
    np.testing.assert_array_equal(left.containers[0].lines[0].get_xydata(), drawn)
    assert len(result.plot("sd")[0].containers) == 6
    assert type(result[["n", "coverage"]]) is pd.DataFrame
    with pytest.raises(InputError, match="Unknown setting 'size'"):
        result.plot("size")


def test_the_command_gives_a_verdict_only_to_a_printed_cell(tmp_path, capsys):
    command = [
        "reproduce",
        "olive2007:1",
        "--runs",
        "20",
        "--jobs",
        "1",
        "--results",
        str(tmp_path),
    ]
    assert main([*command, "--set", "n=37,50", "--set", "alpha=0.05"]) == 0
    _, *lines, tally = capsys.readouterr().out.splitlines()
    judged = ["agrees" in line or "differs" in line for line in lines]
    assert judged == ["n=50" in line for line in lines] and sum(judged) == 8
    assert tally.startswith("Of 16 figures, 8 were never printed")
    length = simulate("olive2007:1", "optimal", runs=20, n=37)["length"][0]
    assert any("optimal/length" in line and f" {length:.5g} " in line for line in lines)
    assert main([*command, "--set", "n"]) == main([*command, "--set", "k=2"]) == 2


@pytest.mark.parametrize(
    "tables", ["dustin:2", "rathnayake2019:4.1", "vidoni2003:2", "olive2021:6"]
)
def test_every_kind_of_table_takes_another_n(tables):
    cells = catalogue.cells_at(tables, {"n": [37]})
    assert set(cells["n"]) == {"37"} and set(cells["printed"]) == {""}
    first = cells[cells["scenario"] == cells["scenario"][0]]
    assert set(first["statistic"]) <= set(
        runner.perform((first["scenario"][0], 0, 0, 1))[1].moments
    )


def test_labelled_limits_in_a_dict_are_put_in_the_new_rows_order():
    def spread_out(rng):
        rows = pd.DataFrame({"x1": rng.normal(size=20)}).eval("y = 100 * x1")
        return rows[:10], rows[10:]

    def sorting(train, new, level):
        mean = 100 * new["x1"].sort_values()
        return {"lower": mean - 1, "upper": mean + 1}

    assert simulate(spread_out, sorting)["coverage"].item() == 1


def test_a_designs_other_columns_are_kept_from_our_methods():
    def leaky(rng):
        return tuple(each.assign(truth=each["y"] + 1e-3 * each["x1"] ** 2) for each in noise(rng))

    found, wanted = (simulate(each, "classical")["length"].item() for each in (leaky, noise))
    assert found == wanted


def test_a_plot_tells_apart_the_other_settings():
    result = simulate(noise, "classical", n=[20, 50, 200], sd=[1, 2])
    left, _ = result.plot("n")
    assert list(left.get_xticks()) == [20, 50, 200]
    assert {"classical, sd = 1", "classical, sd = 2"} <= {each.get_label() for each in left.lines}
    with pytest.raises(InputError, match="no rows"):
        result[:0].plot()
