import gzip
import json
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parent.parent


@cache
def reference(name):
    """R's stored answers; the script beside each file wrote it."""
    raw = (ROOT / "tests" / "reference" / name).read_bytes()
    return json.loads(gzip.decompress(raw) if name.endswith(".gz") else raw)
