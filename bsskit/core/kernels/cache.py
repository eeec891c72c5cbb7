"""The cache of compiled code on disk. Importing this module does not import Numba.

Numba's own store trusts an index, which a full disk, a crash or a second processor can leave
pointing at damaged or foreign machine code. Here each entry is one file with its own checksum.
"""

import hashlib
import os
import pickle
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

_CHECKSUM_BYTES = 32


def cache_folder() -> str:
    """Name the folder after this package's sources: Numba misses edits to a callee's file."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("bsskit")
    return os.path.join(root, digest[:16])


def is_yet_to_be_cached(kernel: str) -> bool:
    """Tell whether the cache could hold the kernel of this name, and does not yet."""
    folder = Path(cache_folder())
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK) and not any(folder.glob(f"*/*.{kernel}-*.nbc"))
    return False


def is_first_to_compile() -> bool:
    """Tell whether no process has asked this of the cache before, as far as it can remember."""
    marker = Path(cache_folder(), "compiling")
    try:
        marker.parent.mkdir(parents=True, exist_ok=True)
        marker.touch(exist_ok=False)
    except OSError:
        return not os.path.exists(marker)
    return True


class Store:
    """The cache entries of one kernel. A key holds the signature, and the processor's features."""

    def __init__(self, folder: str, name: str, version: object) -> None:
        self._folder, self._name = Path(folder), name
        self._version = repr(version).encode()

    def load(self, key: object) -> Any:
        """Return the compiled code, or None if it is missing or damaged and must be made anew."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(code) if checksum == self._checksum(key, code) else None

    def save(self, key: object, compiled: object) -> None:
        from numba.core.serialize import dumps

        code, draft = dumps(compiled), self._folder / f"{secrets.token_hex(8)}.part"
        try:
            draft.write_bytes(self._checksum(key, code) + code)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            with suppress(OSError):
                path.unlink()

    def _path(self, key: object) -> Path:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()
        return self._folder / f"{self._name}.{digest[:16]}.nbc"

    def _checksum(self, key: object, code: bytes) -> bytes:
        return hashlib.sha256(self._version + repr(key).encode() + code).digest()
