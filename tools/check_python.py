"""Stop `make` early, with advice, if this Python is too old. It must run under old ones too."""

import sys

OLDEST, NEWEST_TRIED = (3, 11), (3, 13)
ADVICE = """shorth needs Python 3.11 or later, and {path} is {version}.
Name another, as in:  make book PYTHON=python3.11
or make one with conda:  conda env create -f environment.yml && conda activate shorth"""

version = ".".join(map(str, sys.version_info[:3]))
if sys.version_info[:2] < OLDEST:
    sys.exit(ADVICE.format(path=sys.executable, version=version))
if sys.version_info[:2] > NEWEST_TRIED:
    sys.stderr.write("Python " + version + " has not been tried. If pip fails, use 3.11 to 3.13.\n")
