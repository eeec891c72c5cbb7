"""The folder in which compiled code is kept. Finding it does not import Numba."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import platformdirs


def cache_folder() -> str:
    """Name the folder after this package's sources: Numba misses edits to a callee's file."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("bsskit")
    return os.path.join(root, digest[:16])


def awaits(kernel: str) -> bool:
    """Whether the cache could hold the kernel of this name, and does not yet."""
    folder = Path(cache_folder())
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK) and not any(folder.glob(f"*/*.{kernel}-*.nbc"))
    return False
