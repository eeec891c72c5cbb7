"""How compiled code is kept between runs.

Numba's own store trusts an index, which a full disk, a crash or a second processor can leave
pointing at damaged or foreign machine code. Here each entry is one file that vouches for itself.
"""

import hashlib
import pickle
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.serialize import dumps

_SEAL_BYTES = 32


class Store:
    """One kernel's entries. A key holds the signature, the processor and its features."""

    def __init__(self, folder: str, name: str, source_stamp: object) -> None:
        self._folder, self._name = Path(folder), name
        self._origin = repr((numba.__version__, source_stamp)).encode()

    def load(self, key: object) -> Any:
        """Return None, so that the kernel is compiled anew, unless the entry is whole."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        seal, code = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        return pickle.loads(code) if seal == self._seal(key, code) else None

    def save(self, key: object, compiled: object) -> None:
        code, draft = dumps(compiled), self._folder / f"{secrets.token_hex(8)}.part"
        try:
            draft.write_bytes(self._seal(key, code) + code)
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

    def _seal(self, key: object, code: bytes) -> bytes:
        return hashlib.sha256(self._origin + repr(key).encode() + code).digest()
