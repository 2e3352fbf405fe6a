"""Make a command's flags from declared options."""

import inspect
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import typer
from rich.markup import escape

from thermotile.options.declare import Option, Options, declared, members
from thermotile.steps.registry import options_class

_ALIASES = {"layers": ["--layer"]}
_REPEATABLE = ("collection",)
_UNIT_FORMS = {"m": "METRES", "%": "PERCENT"}
_LONGEST_FORM = 28


@dataclass(frozen=True)
class _Group:
    sources: Sequence[str | type[Options]]
    only: Sequence[str] = ()

    def options(self) -> list[Option]:
        models = [options_class(s) if isinstance(s, str) else s for s in self.sources]
        found = (known for model in models for known in declared(model))
        return [k for k in found if k.name != "optional" and k.name in (self.only or [k.name])]


def Flags(*sources: str | type[Options], only: Sequence[str] = ()) -> Any:
    """Stand for the flags of some steps or `Options` classes, as the default of an argument.

    The command gets a dict of those that the user set.
    """
    return _Group(sources, only)


class FlagTable:
    """The parameters that typer is to see for a command, and the way back to its arguments."""

    def __init__(self, signature: inspect.Signature) -> None:
        self.parameters: dict[str, inspect.Parameter] = {}
        self._groups: dict[str, list[str]] = {}
        for name, parameter in signature.parameters.items():
            if not isinstance(parameter.default, _Group):
                self.parameters[name] = parameter.replace(kind=parameter.KEYWORD_ONLY)
                continue
            new = {k.flag: k for k in parameter.default.options() if k.flag not in self.parameters}
            self.parameters |= {flag: _parameter(known) for flag, known in new.items()}
            self._groups[name] = list(new)

    def arguments(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Gather the flags that were set into their groups."""
        found = dict(given)
        for name, flags in self._groups.items():
            values = {flag: found.pop(flag) for flag in flags}
            unset = (flag for flag, v in values.items() if v is None or v is False or v == [])
            for flag in list(unset):
                del values[flag]
            found[name] = values
        return found


def spelling(known: Option) -> str:
    return "--" + known.flag.replace("_", "-")


def value_form(known: Option) -> str:
    """Show how the option's value is typed, such as `N|auto`. Empty for a switch."""
    if known.form or known.types == [bool]:
        return known.form or ""
    words = "|".join(known.choices)
    if known.file or len(words) > _LONGEST_FORM:
        return "FILE" if known.file else "NAME"
    if any(typing.get_origin(kind) is tuple for kind in known.types):
        return "A,B,..."
    if not {int, float} & set(known.types):
        return words or "TEXT"
    number = "N" if int in known.types else "NUMBER"
    if known.unit and " " not in known.unit:
        number = _UNIT_FORMS.get(known.unit, known.unit.upper())
    return "|".join(filter(None, [number, words]))


def listed_choices(known: Option) -> str:
    """Name the choices that the option's form has no room for."""
    tuples = (kind for kind in known.types if typing.get_origin(kind) is tuple)
    items = [item for kind in tuples for item in members(typing.get_args(kind)[0])]
    choices = known.choices if value_form(known) == "NAME" else []
    choices += [c for i in items if typing.get_origin(i) is typing.Literal for c in i.__args__]
    return f" Choices: {', '.join(choices)}." if choices else ""


def _parameter(known: Option) -> inspect.Parameter:
    kind: Any = known.types[0] if known.types in ([int], [float], [bool]) else str
    kind = list[str] if known.name in _REPEATABLE else kind
    flag = typer.Option(
        spelling(known),
        *_ALIASES.get(known.flag, []),
        help=escape(known.describe() + listed_choices(known)),
        metavar=value_form(known) or None,
        rich_help_panel=known.section,
        show_default=False,
    )
    default, kind = (False, bool) if kind is bool else (None, kind | None)
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(known.flag, keyword, default=default, annotation=Annotated[kind, flag])
