"""Whether code has changed, so that a part which was edited is not shown its old scores."""

import hashlib
import secrets
import sys
from functools import partial
from pathlib import Path


def stamp_of_code(thing: object) -> str:
    """A digest of the package or module that defines it. Code with no file is new each time."""
    while isinstance(thing, partial):
        thing = thing.func
    package = sys.modules.get(str(getattr(thing, "__module__", None)).partition(".")[0])
    paths = [path for each in getattr(package, "__path__", []) for path in Path(each).rglob("*.py")]
    try:
        contents = [
            path.read_bytes() for path in sorted(paths) or [Path(vars(package)["__file__"])]
        ]
    except (OSError, KeyError, TypeError):
        return secrets.token_hex()
    return hashlib.sha256(b"".join(contents)).hexdigest()
