"""Every question, put to every kind of model. After a change that is meant to move an answer:

python tests/questions/pinned.py > tests/questions/pinned.json
"""

import json
import warnings
import zlib

import numpy as np
from sklearn.linear_model import LinearRegression

import shorth
from shorth.studies.own.audit.cases import KINDS
from shorth.studies.own.audit.scenes import Scene

# Each kind once with nothing wrong, and once in a trouble. Those that suit all kinds take turns.
_TROUBLES = "uneven", "tails", "curve", "rare", "few", "wild", "copies", "coarse", "apart", "units"
CASES = [f"{kind}/none" for kind in (*KINDS, "learner")] + [
    f"{kind}/{_TROUBLES[at % len(_TROUBLES)]}" for at, kind in enumerate(KINDS)
]


def _questions(scene, model, data):
    new = scene.rows(30, new=True).assign(set=np.repeat([0, 1, 2], [1, 4, 25]))
    few, given = new[:3], new[:1].drop(columns=["x", "set"])
    y = np.log(data["y"]) if scene.name == "logged" else data["y"]
    middle, back = float(y.quantile(0.5, "lower")), {"back_transform": True}
    mean = float(scene.mean(new[:1])[0]) / scene.truth.options.get("trials", 1)
    control = float(data["x"].min())
    return {
        "row": lambda: model.predict_interval(few, **back),
        "batch": lambda: model.predict_interval(few, simultaneous=True, side="upper"),
        "total": lambda: model.predict_total(new, by="set", **back),
        "mean": lambda: model.mean_interval(few, **back),
        "band": lambda: model.mean_interval(few, simultaneous=True),
        "coefficient": lambda: model.summary().coefficients[:3],
        "inverse": lambda: model.inverse_predict(middle, "x", given=given),
        "replicates": lambda: model.inverse_predict([middle] * 2, "x", given=given),
        "dose": lambda: model.inverse_mean(mean, "x", given=given, **back),
        "relative dose": lambda: model.inverse_mean(0.9, "x", given=given, relative_to=control),
        "quantile": lambda: model.quantile_interval(few, 0.8),
        "probability": lambda: model.probability_interval(few, middle),
        "count": lambda: model.predict_count(new, at_most=middle),
        "contrast": lambda: model.contrast_interval(few, new[3:4], **back),
    }


def answers(case):
    """By question: its table as a list, or None if it is refused. `doubts` has their kinds."""
    kind, trouble = case.split("/")
    rng = np.random.default_rng(zlib.crc32(case.encode()))
    scene = Scene("gaussian" if kind == "learner" else kind, trouble, rng)
    data, found = scene.training(), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if kind == "learner":
            model = shorth.fit("y ~ x + z + f", data, "gaussian", learner=LinearRegression())
        else:
            model = scene.fitter()(data)
        for name, ask in _questions(scene, model, data).items():
            try:
                found[name] = [float(f"{value:.7g}") for value in ask().to_numpy().ravel()]
            except shorth.InputError:
                found[name] = None
        return found | {"doubts": [doubt.kind for doubt in model.doubts()]}


if __name__ == "__main__":
    lines = (f"{json.dumps(case)}: {json.dumps(answers(case))}" for case in CASES)
    print("{\n" + ",\n".join(lines) + "\n}")
