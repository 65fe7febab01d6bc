import gzip
import json
import re
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import shorth

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted(set(ROOT.glob("notebooks/*/*.ipynb")) - set(ROOT.glob("notebooks/*/*.rerun.*")))


@cache
def reference(name):
    """R's stored answers; the script beside each file wrote it."""
    raw = (ROOT / "tests" / "reference" / name).read_bytes()
    return json.loads(gzip.decompress(raw) if name.endswith(".gz") else raw)


def reference_data():
    return pd.DataFrame(reference("families.json")["data"])


# A response and the options that suit it, for each family, in the reference data.
MODELS = {
    "gaussian": ("normal", {"weights": "w"}),
    "gamma": ("amount", {"weights": "w"}),
    "poisson": ("count", {"exposure": "hours"}),
    "truncated-poisson": ("positive", {}),
    "negative-binomial": ("spread", {"exposure": "hours"}),
    "binomial": ("wins", {"trials": "size"}),
    "beta-binomial": ("clumped", {"trials": "size"}),
    "weibull": ("time", {"event": "seen"}),
    "lognormal": ("time", {"event": "seen"}),
    "loglogistic": ("time", {"event": "seen"}),
}


def fitted(family, data=None, right="x + g", **more):
    response, options = MODELS[family]
    data = reference_data() if data is None else data
    return shorth.fit(f"{response} ~ {right}", data, family, **options | more)


def same_limits(first, second, rtol=1e-5):
    np.testing.assert_allclose(first.to_numpy(), second.to_numpy(), rtol=rtol, atol=1e-7)


def offered(message):
    """The formula that a message says to try."""
    return re.search(r'Try the formula "(.*?)"[.,]', message)[1]


def heard(call):
    """The result, and the warnings that came with it as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, "\n".join(str(each.message) for each in caught)


def warned(call):
    """Each warning that a call gives."""
    return heard(call)[1].splitlines()
