"""Parts by name: the built-in ones, installed plugins, and those registered in this process.

A plugin has a hook for each kind that it offers. Hooks take no arguments and only register parts.
"""

import inspect
import os
import re
import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import entry_points
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, TypeVar

import pluggy

from .. import parts
from ..errors import BsskitWarning, InputError, check_choice
from . import specs

INTERFACES: dict[str, type] = {
    "mixer": parts.Mixer,
    "model": parts.SourceModel,
    "updater": parts.DemixUpdater,
    "swapper": parts.Swapper,
    "spatial": parts.SpatialModel,
    "start": parts.Start,
    "scaling": parts.Scaling,
    "renderer": parts.Renderer,
    "diarizer": parts.Diarizer,
}
KINDS = (*INTERFACES, "method")
_HOOKS = {kind: f"bsskit_{kind}s" for kind in KINDS} | {"spatial": "bsskit_spatial_models"}
_BUILT_IN = "bsskit.separation.builtin"  # imported by its name, like any other plugin
_IN_PROCESS = "(this process)"

PartT = TypeVar("PartT")

hookimpl = pluggy.HookimplMarker("bsskit")
"""The decorator for a plugin's hooks, such as ``bsskit_models``, which return parts by name."""

_hookspec = pluggy.HookspecMarker("bsskit")
_HOOKSPECS: Any = SimpleNamespace(**{hook: _hookspec(lambda: None) for hook in _HOOKS.values()})


@dataclass(frozen=True)
class Entry:
    """A registered part's class, or a method's function."""

    kind: str
    name: str
    factory: Callable[..., Any]
    package: str


class Registry:
    def __init__(self) -> None:
        self.entries: dict[str, dict[str, Entry]] = {kind: {} for kind in KINDS}
        self.problems: list[str] = []

    def discover(self) -> None:
        self.add(import_module(_BUILT_IN), "bsskit")
        if os.environ.get("BSSKIT_NO_PLUGINS", "").lower() not in ("", "0", "false"):
            return
        for point in sorted(entry_points(group="bsskit"), key=attrgetter("name", "value")):
            package = point.dist.name if point.dist else point.module
            try:
                problems = self.add(point.load(), package)
            except (Exception, SystemExit) as error:  # a plugin's own code may raise anything
                problems = [f"it failed to load: {type(error).__name__}: {error}"]
            self.problems += [f"plugin {point.name!r} ({package}): {text}" for text in problems]

    def add(self, plugin: object, package: str) -> list[str]:
        """Register a plugin's valid parts, and return what is wrong with the rest."""
        manager = pluggy.PluginManager("bsskit")  # a new one, so that a failure leaves no trace
        manager.add_hookspecs(_HOOKSPECS)
        manager.register(plugin, package)
        hooks = {hook: kind for kind, hook in _HOOKS.items()}
        offered = [caller.name for caller in manager.get_hookcallers(plugin) or []]
        problems = [
            f"{name} is not a hook; the hooks are {', '.join(hooks)}"
            for name in offered
            if name not in hooks
        ]
        problems += [
            f"{name} lacks the decorator @bsskit.hookimpl"
            for name in dir(plugin)
            if name in hooks and name not in offered
        ]
        if not offered and not problems:
            return [f"it implements none of the hooks {', '.join(hooks)}"]
        offers = [(hook, offer) for hook in hooks for offer in getattr(manager.hook, hook)()]
        for hook, offer in offers:
            if not isinstance(offer, Mapping):
                problems.append(f"{hook} must return a dict by name, not {type(offer).__name__}")
                continue
            for name, factory in offer.items():
                entry = Entry(hooks[hook], name, factory, package)
                if problem := self._problem_with(entry):
                    problems.append(problem)
                else:
                    self.entries[entry.kind][name] = entry
        return problems

    def _problem_with(self, entry: Entry) -> str | None:
        kind, name, factory = entry.kind, entry.name, entry.factory
        if not (isinstance(name, str) and re.fullmatch(r"\w[\w.+-]*", name)):
            return f"{name!r} is no name for a {kind}: use letters, digits and hyphens"
        holder = self.entries[kind].get(name)
        # Running a notebook's cell again replaces what it registered before.
        if holder and holder != entry and not holder.package == entry.package == _IN_PROCESS:
            return f"the {kind} name {name!r} is already taken by {holder.package}"
        if kind == "method":
            return None if callable(factory) else f"the method {name!r} must be a function"
        if not (inspect.isclass(factory) and issubclass(factory, INTERFACES[kind])):
            return f"the {kind} {name!r} must be a subclass of bsskit.{INTERFACES[kind].__name__}"
        if missing := getattr(factory, "__abstractmethods__", None):
            return f"the {kind} {name!r} lacks {', '.join(sorted(missing))}"
        return None


_lock = threading.RLock()  # re-entrant, since a plugin may use bsskit while it is imported
_registry: Registry | None = None


def registry() -> Registry:
    global _registry
    with _lock:
        if _registry is None:
            _registry = Registry()
            try:
                _registry.discover()
            except BaseException:  # after Ctrl-C, start again rather than lack some parts
                _registry = None
                raise
            for problem in _registry.problems:
                warnings.warn(problem, BsskitWarning, stacklevel=2)
        return _registry


def register(plugin: object, name: str | None = None) -> None:
    """Make parts known by name, for this process.

    Args:
        plugin: A part's class, or a module or object with hooks.
        name: For a class: the name by which specs refer to it.
    """
    if name is not None:
        if not inspect.isclass(plugin):
            raise InputError(f"register a part's class under {name!r}, not {plugin!r}")
        offer = {name: plugin}
        plugin = SimpleNamespace(**{_HOOKS[kind_of(plugin)]: hookimpl(lambda: offer)})
    elif inspect.isclass(plugin):
        raise InputError(f"a class needs a name: register({plugin.__name__}, 'some-name')")
    with _lock:
        if problems := registry().add(plugin, _IN_PROCESS):
            raise InputError("; ".join(problems))


def registered(kind: str) -> list[str]:
    """Return the names that are known for one kind of part.

    Args:
        kind: Such as ``"model"`` or ``"spatial"``, or ``"method"`` for the presets.
    """
    check_choice("the kind", kind, KINDS)
    return list(registry().entries[kind])


def lookup(kind: str, name: str) -> Entry:
    if name not in registered(kind):
        raise unknown(kind, name, registered(kind))
    return registry().entries[kind][name]


def unknown(what: str, name: str, names: list[str]) -> InputError:
    broken = "".join(f"\n{problem}" for problem in registry().problems)
    return InputError(f"there is no {what} {name!r}; choose from {', '.join(names)}{broken}")


def create(kind: str, spec: str, /, **settings: object) -> Any:
    """Make a part from its spec, such as ``create("model", "nmf:n_bases=4")``.

    Args:
        kind: Such as ``"model"``, ``"updater"`` or ``"spatial"``.
        spec: The part's name, and any settings.
        **settings: Further settings, as values.
    """
    check_choice("the kind", kind, INTERFACES)
    name, texts = specs.parse(spec)
    return specs.build(name, lookup(kind, name).factory, texts, **settings)


def as_part(interface: type[PartT], given: object) -> PartT:
    """Return a part of this interface, given one or its spec."""
    kind = kind_of(interface)
    part = create(kind, given) if isinstance(given, str) else given
    if not isinstance(part, interface):
        hint = f"; write {part.__name__}()" if inspect.isclass(part) else ""
        raise InputError(f"the {kind} must be a {interface.__name__} or a name, not {part!r}{hint}")
    return part


def kind_of(factory: type) -> str:
    for kind, interface in INTERFACES.items():
        if issubclass(factory, interface):
            return kind
    names = ", ".join(interface.__name__ for interface in INTERFACES.values())
    raise InputError(f"{factory.__name__} is not a part: derive it from one of {names}")


def describe(part: object) -> str:
    """Return a part's spec, or its repr if it is not registered."""
    for entry in registry().entries[kind_of(type(part))].values():
        if entry.factory is type(part):
            keys = specs.defaults(entry.factory)
            settings = specs.write_settings({key: getattr(part, key, keys[key]) for key in keys})
            return f"{entry.name}:{','.join(settings)}" if settings else entry.name
    return repr(part)
