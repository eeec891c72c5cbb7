import shlex
import tempfile
from typing import Any

import click

import bsskit

from ..core.errors import import_extra
from ._console import progress_bar, say

_FLAGS = {"n_channels": "--channels", "n_bins": "--bins", "rate": "--rate", "model": "--model"}


@click.command()
@click.argument("spec")
@click.option("--kind", metavar="KIND", help="Which kind of part, if two kinds have this name.")
@click.option("--examples", default=100, show_default=True, help="How many for each check.")
@click.option("--seed", default=0, show_default=True, help="Another seed gives other examples.")
@click.option("--strict", is_flag=True, help="Also try inputs that no Separator would deliver.")
@click.option("--replay", metavar="EXAMPLE", help="Run only this example, as a failure printed it.")
@click.option("--channels", "n_channels", type=int, metavar="N", help="If the part is tied to it.")
@click.option("--bins", "n_bins", type=int, metavar="N", help="If the part is tied to it.")
@click.option("--rate", type=int, metavar="HZ", help="If the part is tied to it.")
@click.option("--model", metavar="SPEC", help="The model whose state a renderer reads.")
def check(spec: str, kind: str | None, **options: Any) -> int:
    """Test whether a part is of use and keeps its promises.

    SPEC is its name, with settings if you like: t-psdtf:dof=4. Exits with 1 on a failure.
    """
    from ..core.registry.catalogue import describe

    part = bsskit.create(kind or _kind_of(spec.partition(":")[0].strip()), spec)
    configuration = import_extra("hypothesis.configuration", "testing", "bsskit check")
    with tempfile.TemporaryDirectory() as scratch, progress_bar("check") as advance:
        configuration.set_hypothesis_home_dir(scratch)  # or it leaves a folder here
        from .. import testing

        try:
            testing.check(
                part,
                passed=lambda name: say(f"ok      {name}"),
                noted=lambda text: say(f"note    {text}"),
                progress=advance,
                **options,
            )
        except testing.CheckFailure as failure:
            say(f"FAILED  {failure}")
            if failure.example:
                failed = describe(failure.part)
                words = ["bsskit", "check", spec if failed == describe(part) else failed]
                words += ["--kind", kind] if kind else []
                words += [f"{flag}={options[key]}" for key, flag in _FLAGS.items() if options[key]]
                say(f"replay: {shlex.join([*words, '--replay', str(failure.example)])}")
            return 1
    if not getattr(part, "descends", True) and not getattr(part, "descends_coupled", False):
        say(f"{spec} does not set `descends = True`, so descent was not checked.")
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
