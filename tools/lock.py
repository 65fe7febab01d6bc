"""Write requirements.lock, the versions that pip chooses with every extra, and environment.yml."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
ENVIRONMENT = """\
# For conda and Binder. Written by `make lock`: the project's own dependencies, then all the rest.
name: shorth
channels:
  - conda-forge
dependencies:
  - python={python}
  - make
  - pip
  - pip:
{pins}
      - -r requirements.lock
      - -e .
"""


def _canonical(requirement: str) -> str:
    return re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", requirement)[0]).lower()


def environment(pins: list[str]) -> str:
    """The text of environment.yml, which names the direct dependencies among the lock's pins."""
    groups = PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()
    direct = {_canonical(requirement) for group in groups for requirement in group}
    lines = "\n".join(f"      - {pin}" for pin in pins if _canonical(pin) in direct)
    oldest = PROJECT["requires-python"].partition(",")[0].removeprefix(">=")
    return ENVIRONMENT.format(python=oldest, pins=lines)


def main() -> None:
    """Ask pip what it would install. Arguments go to pip, so `-c FILE` keeps some versions."""
    extras = ",".join(PROJECT["optional-dependencies"])
    command = [sys.executable, "-m", "pip", "install", "--dry-run", "--ignore-installed", "--quiet"]
    command += ["--report", "-", f"{ROOT}[{extras}]", *sys.argv[1:]]
    report = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    versions = {
        item["metadata"]["name"].lower(): item["metadata"]["version"] for item in report["install"]
    }
    pins = [f"{name}=={version}" for name, version in sorted(versions.items()) if name != "shorth"]
    header = "# Written by `make lock` from pyproject.toml, for Python 3.11."
    (ROOT / "requirements.lock").write_text("\n".join([header, *pins, ""]))
    (ROOT / "environment.yml").write_text(environment(pins))


if __name__ == "__main__":
    main()
