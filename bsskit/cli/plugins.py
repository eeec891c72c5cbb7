"""The commands `plugins` and `check`."""

from __future__ import annotations

import inspect
import json
import re
import shlex
import tempfile
from itertools import groupby
from typing import TYPE_CHECKING, Any

import click

import bsskit

from ..core.errors import import_extra
from ._console import progress_bar, say
from ._options import flag, option

if TYPE_CHECKING:
    from ..core.registry.catalogue import Entry

_FLAGS = {"n_channels": "--channels", "n_bins": "--bins", "rate": "--rate", "model": "--model"}


@click.command()
@flag("--json", "Print JSON instead of a list.", name="as_json")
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
            texts = (f"{key} {', '.join(items)}" for key, items in details.items() if items)
            say(" " * 22 + "; ".join(texts))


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
        descent = "descent" if promises("descends") else "no descent"
        return [descent, "couples bins"] if promises("coupled") else [descent]
    if promises("descends_coupled"):
        return ["descent, also on coupled bins"]
    return ["descent on uncoupled bins" if promises("descends") else "no descent"]


@click.command()
@click.argument("spec")
@option("--kind KIND", "Which kind of part, if two kinds have this name.")
@option("--examples", "How many for each check.", default=100)
@option("--seed", "Another seed gives other examples.", default=0)
@flag("--strict", "Also try inputs that no Separator would deliver.")
@option("--replay EXAMPLE", "Run only this example, as a failure printed it.")
@option("--channels N", "If the part is tied to it.", int, name="n_channels")
@option("--bins N", "If the part is tied to it.", int, name="n_bins")
@option("--rate HZ", "If the part is tied to it.", int)
@option("--model SPEC", "The model whose state a renderer reads.")
def check(spec: str, kind: str | None, **options: Any) -> int:
    """Test whether a part is of use and keeps its promises.

    SPEC is its name, with settings if you like: t-psdtf:dof=4. Exits with 1 on a failure.
    """
    from ..core.registry.catalogue import describe

    part = bsskit.create(kind or _kind_of(spec.partition(":")[0].strip()), spec)
    notes: list[str] = []
    configuration = import_extra("hypothesis.configuration", "testing", "bsskit check")
    with tempfile.TemporaryDirectory() as scratch, progress_bar("check") as advance:
        configuration.set_hypothesis_home_dir(scratch)  # or it leaves a folder here
        from .. import testing

        def note(text: str) -> None:
            notes.append(text)
            say(f"note    {text}")

        try:
            testing.check(
                part,
                passed=lambda name: say(f"ok      {name}"),
                noted=note,
                progress=advance,
                **options,
            )
        except testing.CheckFailure as failure:
            say(f"FAILED  {failure}")
            if failure.example:
                failed = describe(failure.part)
                words = ["bsskit", "check", spec if failed == describe(part) else failed]
                words += ["--kind", kind] if kind else []
                words += [f"{name}={options[key]}" for key, name in _FLAGS.items() if options[key]]
                say(f"replay: {shlex.join([*words, '--replay', str(failure.example)])}")
            return 1
    if not getattr(part, "descends", True) and not getattr(part, "descends_coupled", False):
        say(f"{spec} does not set `descends = True`, so descent was not checked.")
    if any(re.match(r"\w*Warning: ", text) for text in notes):
        say(f"{spec} gave the warnings above, though no check failed by them.")
    say(f"{spec} keeps its promises.")
    return 0


def _kind_of(name: str) -> str:
    from ..core.registry.catalogue import INTERFACES, unknown

    kinds = [kind for kind in INTERFACES if name in bsskit.registered(kind)]
    if not kinds:
        names = [name for kind in INTERFACES for name in bsskit.registered(kind)]
        raise unknown("part", name, names)
    if len(kinds) > 1:
        raise bsskit.InputError(f"{name!r} names a {' and a '.join(kinds)}: choose with --kind")
    return kinds[0]
