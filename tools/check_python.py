"""Stop `make` early, with advice, if this Python is too old or too new. It must run under any."""

import sys

OLDEST, NEWEST_TRIED, NEWEST = (3, 11), (3, 13), (3, 14)
ADVICE = """shorth needs Python 3.11 to 3.14, and {path} is {version}.
Name another, as in:  make book PYTHON=python3.11
or make one with conda:  conda env create -f environment.yml && conda activate shorth"""

version = ".".join(map(str, sys.version_info[:3]))
if not OLDEST <= sys.version_info[:2] <= NEWEST:
    sys.exit(ADVICE.format(path=sys.executable, version=version))
if sys.version_info[:2] > NEWEST_TRIED:
    sys.stderr.write("Python " + version + " has not been tried. If pip fails, use 3.11 to 3.13.\n")
