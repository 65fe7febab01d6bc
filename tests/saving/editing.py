"""Reading and rewriting a model's file by its page in the book alone."""

import hashlib
import json


def members(path):
    found = json.loads(path.read_text())
    del found["sha256"]
    return found


def sealed(text):
    """The bytes of a file, from JSON text that lacks its checksum."""
    body = f"{text.removesuffix('}')}, "
    return f'{body}"sha256": "{hashlib.sha256(body.encode()).hexdigest()}"}}'.encode()


def edit(path, **changes):
    path.write_bytes(sealed(json.dumps(members(path) | changes)))
    return path
