"""Packaging, dependencies and the direction of imports."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata

import pytest
import yaml
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import shorth

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PYTHONS = list(SpecifierSet(PROJECT["requires-python"]).filter(f"3.{n}" for n in range(30)))
# From the lowest. A module belongs to the longest name that starts its own.
LAYERS = [
    "arrays", "errors", "quiet", "progress", "pickling", "atomic", "memo", "checks", "kernels",
    "families", "fitting", "calibration", "uncertainty", "tables", "doubts", "adapters",
    "intervals", "plots",
    "inference", "questions", "comparing", "saving", "model", "api", "datasets", "studies",
    "studies.papers", "studies.settings", "studies.own", "studies.scoreboard", "studies.catalogue",
    "studies.reruns", "studies.simulation", "files", "cli", "book", "__main__",
]  # fmt: skip
PACKAGE = ROOT / "src" / "shorth"


def test_the_lock_is_exactly_what_pyproject_needs():
    lines = (ROOT / "requirements.lock").read_text().splitlines()[1:]
    pins = {
        canonicalize_name(name): version for name, version in (line.split("==") for line in lines)
    }
    extras = [text for texts in PROJECT["optional-dependencies"].values() for text in texts]
    waiting, seen = [Requirement(text) for text in PROJECT["dependencies"] + extras], set()
    while waiting:
        wanted = waiting.pop()
        name = canonicalize_name(wanted.name)
        assert wanted.specifier.contains(pins[name], prereleases=True), wanted
        for extra in {"", *wanted.extras}:
            if (name, extra) not in seen:
                seen.add((name, extra))
                needs = map(Requirement, metadata.requires(name) or ())
                waiting += [r for r in needs if not r.marker or r.marker.evaluate({"extra": extra})]
    assert {name for name, _ in seen} == set(pins)


def test_the_conda_environment_names_the_direct_dependencies_and_installs_the_lock():
    dependencies = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert f"python={PYTHONS[0]}" in dependencies
    *pins, rest, itself = dependencies[-1]["pip"]
    assert (rest, itself) == ("-r requirements.lock", "-e .")
    assert set(pins) <= set((ROOT / "requirements.lock").read_text().splitlines())
    texts = sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"])
    named, direct = (
        {canonicalize_name(Requirement(x).name) for x in each} for each in (pins, texts)
    )
    assert named == direct


def test_every_python_that_is_offered_suits_every_dependency():
    for text in PROJECT["dependencies"]:
        allowed = SpecifierSet(metadata.metadata(Requirement(text).name).get("Requires-Python", ""))
        assert list(allowed.filter(PYTHONS)) == PYTHONS, text
    assert f"Python {PYTHONS[0]} to {PYTHONS[-1]}" in (ROOT / "README.md").read_text()


@pytest.mark.parametrize("minor", [10, 15])
def test_make_refuses_another_python_before_it_makes_anything(minor, tmp_path):
    for name in ("Makefile", "requirements.lock", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(ROOT / "tools", tmp_path / "tools")
    (tmp_path / "other.py").write_text(
        f"import runpy, sys\nsys.version_info = (3, {minor}, 1)\nrunpy.run_path(sys.argv[1])"
    )
    command = ["make", "test", f"PYTHON={sys.executable} other.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and f"3.{minor}.1" in done.stderr
    assert f"needs Python {PYTHONS[0]} to {PYTHONS[-1]}" in done.stderr
    assert not (tmp_path / ".venv").exists()


def test_the_library_leaves_out_the_books_tools_and_the_versions_agree():
    assert not re.search(
        "jupyter|papermill|nbval|pytest|sphinx|mapie", " ".join(PROJECT["dependencies"])
    )
    assert (
        PROJECT["version"]
        == shorth.__version__
        == yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"]
    )


def layer(module):
    names = [name for name in LAYERS if f"{module}.".startswith(f"{name}.")]
    return LAYERS.index(max(names, key=len))


def modules():
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        yield ".".join(path.relative_to(PACKAGE).with_suffix("").parts), path.read_text()


def test_imports_point_one_way():
    for module, source in modules():
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("shorth."):
                for imported in node.names:
                    target = f"{node.module}.{imported.name}".removeprefix("shorth.")
                    assert layer(target) <= layer(module), f"{module}: {target}"


@pytest.mark.parametrize(
    ("pattern", "allowed"),
    [
        (r"family\.name (==|!=|in|not in) ", ()),
        (r"family [<>]=? code\.", ()),
        (r"isinstance\(.*Detached", ()),
        (r"\._fit\b", ("model",)),
    ],
)
def test_code_asks_for_behaviour(pattern, allowed):
    found = [module for module, source in modules() if re.search(pattern, source)]
    assert [module for module in found if not module.startswith(allowed)] == []


def call(*command, **options):
    return subprocess.run(
        list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True, **options
    ).stdout


# The range of 19 exchangeable rows holds the next one with probability 18 / 20.
SAVING_AND_SIMULATING = """
model.save("fleas.shorth")
assert shorth.load("fleas.shorth").predict_interval(new).equals(model.predict_interval(new))

def extremes(train, new, level):
    return new.assign(lower=train["y"].min(), upper=train["y"].max())

study = shorth.simulate("olive2007:1", [extremes], n=19, new_rows=20, runs=200, jobs=2)
assert (abs(study["coverage"] - 0.9) < 4 * study["coverage_se"]).all() and len(study)
"""


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_predicts_saves_and_simulates(route, tmp_path):
    source, site, pip = (
        tmp_path / "source",
        tmp_path / "site",
        [sys.executable, "-m", "pip", "--quiet"],
    )
    shutil.copytree(
        ROOT / "src", source / "src", ignore=shutil.ignore_patterns("__pycache__", "*.egg-info")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    if route == "wheel":
        call(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source)
        (target,) = tmp_path.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Copy"]):
            call("git", *step, cwd=source)
        target = f"git+{source.as_uri()}"
    call(*pip, "install", *offline, "--target", site, target)
    shutil.rmtree(source)

    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    assert example in (ROOT / "book" / "index.md").read_text()
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    script = f"{example}{SAVING_AND_SIMULATING}print(shorth.__file__)"
    printed = call(sys.executable, "-c", script, **outside).splitlines()
    assert printed[-1].startswith(str(site))
    assert "\n".join(printed[:-1]) in (ROOT / "README.md").read_text()
    if route == "wheel":
        data = site / "shorth" / "datasets" / "ceriodaphnia.csv"
        report = ["report", data, "count ~ .", "--family", "poisson", "--output", "page.html"]
        call(sys.executable, site / "bin" / "shorth", *report, **outside)
        assert "A test on held-out rows" in (tmp_path / "page.html").read_text()
