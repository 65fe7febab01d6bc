"""Write requirements.lock: the versions that pip chooses for the package with every extra."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent


def main() -> None:
    """Ask pip what it would install. Arguments go to pip, so `-c FILE` keeps some versions."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    command = [sys.executable, "-m", "pip", "install", "--dry-run", "--ignore-installed", "--quiet"]
    command += ["--report", "-", f"{ROOT}[{','.join(extras)}]", *sys.argv[1:]]
    report = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    versions = {
        item["metadata"]["name"].lower(): item["metadata"]["version"] for item in report["install"]
    }
    pins = [f"{name}=={version}" for name, version in sorted(versions.items()) if name != "shorth"]
    header = "# Written by `make lock` from pyproject.toml, for Python 3.11."
    (ROOT / "requirements.lock").write_text("\n".join([header, *pins, ""]))


if __name__ == "__main__":
    main()
