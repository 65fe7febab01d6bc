"""A small model of each kind. When the file's format gets a new number, keep a file of each:

python tests/released/models.py
"""

import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

import shorth
from shorth.cli import main
from shorth.saving.document import FORMAT
from shorth.studies.own.audit.cases import KINDS
from shorth.studies.own.audit.scenes import Scene

ROWS = 48
NAMES = (*KINDS, "learner", "types", "generator")
LEARNERS = {"learner": Ridge(alpha=2.0)}


def typed_table(rng):
    """A column of each type that is easily spoilt on the way through a file."""
    table = pd.DataFrame(
        {
            "y": rng.gamma(9, 1, ROWS),
            "when": pd.date_range("2024-03-01", periods=ROWS, freq="19h", tz="Europe/Oslo"),
            "size": pd.Categorical(rng.choice(["S", "M", "L"], ROWS), ["S", "M", "L", "XL"], True),
            "id": pd.array([None, *(2**62 + np.arange(1, ROWS) % 6).tolist()], "Int64"),
            "leaf area": rng.random(ROWS).astype("float32"),
            "sprayed": rng.random(ROWS) < 0.5,
            "site": rng.choice(["Ås", "O'Hare"], ROWS),
        }
    )
    return table.set_axis(pd.Index([f"plot {at}" for at in range(ROWS)], name="plot"))


def made(name):
    """The model of this name, and some new rows."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    if name == "types":
        formula = "log(y) ~ days(when) + size + leaf area + sprayed + site + (1 | id)"
        return shorth.fit(formula, typed_table(rng), "gaussian"), typed_table(rng)[1:7]
    scene = Scene(name if name in KINDS else "gaussian", "none", rng)
    scene.n = ROWS
    scene.effects = scene.effects[: ROWS // 6]
    data, new = scene.training(), scene.rows(6, new=True)
    if name in KINDS:
        return scene.fitter()(data), new
    more = {"learner": LEARNERS[name]} if name in LEARNERS else {"select": "lasso", "seed": rng}
    return shorth.fit("y ~ x + z + f", data, "gaussian", **more), new


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (folder := Path(__file__).parent / f"models-{FORMAT}").mkdir()
    for each in NAMES:
        made(each)[0].save(folder / f"{each}.shorth")
    table = shorth.datasets.load("ceriodaphnia")
    table.assign(strain=table["strain"].map("{:03}".format)).to_csv(rows := folder / "rows.csv")
    formula, output = "count ~ concentration + C(strain)", folder / "command.shorth"
    main(["fit", str(rows), formula, "--family", "poisson", "--output", str(output)])
    rows.unlink()
