"""The record of what bsskit wrote into a folder, without which it discards no file there."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

from ..core.errors import InputError, warn
from ..core.wording import option
from .staging import Staging

MANIFEST = ".bsskit-outputs.json"

Entry = dict[str, str]  # a file's "sha256", and what else its writer has noted of it


def read_manifest(folder: Path) -> dict[str, Entry]:
    """Return the entry of each recorded file that is still there, by its name."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        entries = json.loads((folder / MANIFEST).read_bytes())["files"]
        return {
            name: entry
            for name, entry in entries.items()
            if entry["sha256"] and Path(name).name == name and os.path.lexists(folder / name)
        }
    return {}


def checksum(path: Path) -> str | None:
    """Return None for a link, or for anything else that bsskit cannot have written."""
    if path.is_file() and not path.is_symlink():
        with suppress(OSError), path.open("rb") as file:
            digest = hashlib.sha256()
            for block in iter(partial(file.read, 2**20), b""):
                digest.update(block)
            return digest.hexdigest()
    return None


class OutputStaging(Staging):
    """Staging for an output folder, in which users keep and edit files too.

    A file that is in the way is discarded only if the manifest proves that bsskit wrote it as it
    now is, or if its replacement has the same bytes. Any other is renamed to a backup.

    Args:
        folder: Where the manifest is. It records no target in another folder.
        overwrite: Whether existing files may be replaced at all.
        keep: The inputs, which are never replaced.
        backups: If false, fail instead of making a backup.
    """

    def __init__(
        self,
        folder: Path,
        *,
        overwrite: bool,
        keep: list[Path] | None = None,
        backups: bool = True,
    ) -> None:
        super().__init__(overwrite=overwrite, keep=keep)
        self.folder, self.earlier = folder, read_manifest(folder)
        self._may_back_up = backups
        self._entries: dict[Path, Entry] = {}
        self._backups: dict[Path, Path] = {}
        self._named: set[Path] = set()
        self._adopted: set[Path] = set()

    def note(self, target: Path, **facts: str) -> None:
        """Add to the entry that the manifest will have for a draft."""
        self._entries.setdefault(target, {}).update(facts)

    def adopt(self, path: Path) -> None:
        """Vouch for a file whose content shows that bsskit wrote it, unless it is recorded."""
        if path.parent != self.folder or path.name not in self.earlier:
            self._adopted.add(path)

    def is_unchanged(self, path: Path) -> bool:
        """Whether bsskit wrote this file of the folder as it now is."""
        return path.name in self.earlier and self.earlier[path.name]["sha256"] == checksum(path)

    def retire(self, paths: Iterable[Path]) -> None:
        """Remove those of an earlier run's outputs that are unchanged, if overwriting."""
        if self._overwrite:
            surplus = (path for path in paths if not self.takes_care_of(path))
            self._obsolete.update(filter(self.is_unchanged, surplus))

    def name_leftovers(self, paths: Iterable[Path]) -> None:
        """Warn of those that stay, as they could pass for outputs of this run."""
        for path in paths:
            if os.path.lexists(path) and not (path in self._named or self.takes_care_of(path)):
                self._named.add(path)
                warn(f"{path} is not from this run")

    def _publish(self) -> None:
        for target, draft in self._drafts.items():
            if target.parent == self.folder:
                self.note(target, sha256=checksum(draft) or "")
        super()._publish()
        for path, backup in self._backups.items():
            warn(f"{path} was not as bsskit wrote it, so it is kept as {backup.name}")

    def _backups_of(self, paths: list[Path]) -> dict[Path, Path]:
        for path in sorted(paths):
            entries = self._entries.get(path, {}), self.earlier.get(path.name, {})
            known = [entry.get("sha256", "") for entry in entries]
            if path not in self._adopted and checksum(path) not in known:
                names = (path.with_name(f"{path.name}.bak{n or ''}") for n in count())
                self._backups[path] = next(name for name in names if not os.path.lexists(name))
        if self._backups and not self._may_back_up:
            raise InputError(
                f"nothing was redone, as {', '.join(path.name for path in self._backups)} may have "
                f"been edited: {option('overwrite=True', '--overwrite')} does all anew, and "
                "keeps a backup of each edited file"
            )
        return self._backups

    def _last_move(self) -> list[tuple[Path, Path]]:
        if not self._entries:
            return []
        # Read it again, as another run may have written into this folder meanwhile.
        entries = read_manifest(self.folder)
        for path in *self._obsolete, *self._entries:
            entries.pop(path.name, None)
        entries |= {path.name: entry for path, entry in self._entries.items()}  # the newest last
        draft = self.scratch(self.folder)
        draft.write_text(json.dumps({"version": 1, "files": entries}, indent=1))
        return [(draft, self.folder / MANIFEST)]
