from __future__ import annotations

import inspect
import json
from itertools import groupby
from typing import TYPE_CHECKING, Any

import click

from ._console import say

if TYPE_CHECKING:
    from ..core.registry.catalogue import Entry


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a list.")
def plugins(as_json: bool) -> None:
    """List the parts and methods, with settings, promises and origin."""
    from ..core.registry.catalogue import registry

    parts = [_facts(entry) for entries in registry().entries.values() for entry in entries.values()]
    if as_json:
        say(json.dumps({"parts": parts, "problems": registry().problems}))
        return
    for kind, group in groupby(parts, lambda part: part["kind"]):
        say("spatial models" if kind == "spatial" else f"{kind}s")
        for part in group:
            say(f"  {part['name']:19} {part['summary']}")
            details = {
                "settings": part["settings"],
                "promises": part["promises"],
                "from": [part["package"]],
            }
            say(
                " " * 22
                + "; ".join(f"{key} {', '.join(items)}" for key, items in details.items() if items)
            )


def _facts(entry: Entry) -> dict[str, Any]:
    from ..core.registry.specs import defaults, write_settings

    is_part = entry.kind != "method"
    return {
        "kind": entry.kind,
        "name": entry.name,
        "summary": (inspect.getdoc(entry.factory) or "").partition("\n")[0],
        "settings": write_settings(defaults(entry.factory)) if is_part else [],
        "promises": _promises(entry) if entry.kind in ("model", "updater", "spatial") else [],
        "package": entry.package,
    }


def _promises(entry: Entry) -> list[str]:
    try:
        part = entry.factory()
    except Exception:  # it has a setting without a default, so ask the class
        part = entry.factory

    def promises(name: str) -> bool:
        return getattr(part, name, False) is True

    if entry.kind != "updater":
        return ["descent" if promises("descends") else "no descent"] + ["couples bins"] * promises(
            "coupled"
        )
    if promises("descends_coupled"):
        return ["descent, also on coupled bins"]
    return ["descent on uncoupled bins" if promises("descends") else "no descent"]
