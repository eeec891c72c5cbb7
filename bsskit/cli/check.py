import shlex
import tempfile

import click

import bsskit

from ..core.errors import import_extra
from ._console import say


@click.command()
@click.argument("spec")
@click.option("--kind", metavar="KIND", help="Which kind of part, if two kinds have this name.")
@click.option("--examples", default=100, show_default=True, help="How many for each check.")
@click.option("--seed", default=0, show_default=True, help="Another seed gives other examples.")
@click.option("--replay", metavar="EXAMPLE", help="Run only this example, as a failure printed it.")
def check(spec: str, kind: str | None, examples: int, seed: int, replay: str | None) -> int:
    """Test whether a part keeps its promises.

    SPEC is its name, with settings if you like: t-psdtf:dof=4. Exits with 1 on a failure.
    """
    part = bsskit.create(kind or _kind_of(spec.partition(":")[0].strip()), spec)
    configuration = import_extra("hypothesis.configuration", "testing", "bsskit check")
    with tempfile.TemporaryDirectory() as scratch:
        configuration.set_hypothesis_home_dir(scratch)  # or it leaves a folder here
        from .. import testing

        try:
            testing.check(
                part,
                examples=examples,
                seed=seed,
                replay=replay,
                passed=lambda name: say(f"ok      {name}"),
            )
        except testing.CheckFailure as failure:
            say(f"FAILED  {failure}")
            if failure.example:
                words = [
                    "bsskit",
                    "check",
                    spec,
                    *(["--kind", kind] if kind else []),
                    "--replay",
                    str(failure.example),
                ]
                say(f"replay: {shlex.join(words)}")
            return 1
    if not getattr(part, "descends", True) and not getattr(part, "descends_coupled", False):
        say(f"{spec} does not set `descends = True`, so descent was not checked.")
    say(f"{spec} keeps its promises.")
    return 0


def _kind_of(name: str) -> str:
    from ..registry.catalogue import INTERFACES, unknown

    kinds = [kind for kind in INTERFACES if name in bsskit.registered(kind)]
    if not kinds:
        names = [name for kind in INTERFACES for name in bsskit.registered(kind)]
        raise unknown("part", name, names)
    if len(kinds) > 1:
        raise bsskit.InputError(f"{name!r} names a {' and a '.join(kinds)}: choose with --kind")
    return kinds[0]
