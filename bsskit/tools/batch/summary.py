"""A batch's summary: a line of JSON for each recording."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from ...io.manifest import OutputStaging
from .task import Outcome

SUMMARY = "summary.jsonl"


def write_summary(root: Path, outcomes: Sequence[Outcome]) -> None:
    path = root / SUMMARY
    with OutputStaging(root, overwrite=True) as staging:
        if _is_a_summary(path):
            staging.adopt(path)
        lines = (json.dumps(asdict(outcome)) + "\n" for outcome in outcomes)
        staging.draft(path).write_text("".join(lines))


def _is_a_summary(path: Path) -> bool:
    with suppress(OSError, ValueError, TypeError):
        return all(Outcome(**json.loads(line)) for line in path.read_bytes().splitlines())
    return False
