"""Declare an option once. Its flag, recipe key, keyword and help all come from the declaration."""

import difflib
import os
import types
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import pydantic

from thermotile.errors import UsageError

REQUIRED: Any = ...


class Options(pydantic.BaseModel):
    """A group of options. Each field is declared with `option`."""

    model_config = pydantic.ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True
    )

    section: ClassVar[str] = "Options"
    """The title under which help shows the fields of this class."""


class StepOptions(Options):
    """The options of a recipe step. A subclass's docstring describes the step to users."""

    name: ClassVar[str]
    optional: bool = pydantic.Field(
        False, description="Skip the step, with a warning, where the scene lacks what it needs."
    )


Model = TypeVar("Model", bound=Options)


@dataclass(frozen=True)
class Option:
    """All that is declared of one option."""

    name: str
    """The key in a recipe, and the keyword of the step's function."""
    flag: str
    """Its name, with underscores, in a command that runs several steps. Often `name` itself."""
    annotation: Any
    default: Any
    help: str
    section: str
    unit: str | None = None
    form: str | None = None
    file: bool = False
    accepts: str | None = None

    @property
    def types(self) -> list[Any]:
        """The members of the annotation's union, without None."""
        return [kind for kind in members(self.annotation) if kind is not type(None)]

    @property
    def choices(self) -> list[str]:
        """The keywords that the option takes, if its type lists them."""
        literals = (kind for kind in self.types if typing.get_origin(kind) is Literal)
        return [choice for kind in literals for choice in typing.get_args(kind)]

    @property
    def shown_default(self) -> str:
        """The default as a user would type it. Empty where there is none to show."""
        value = self.default
        if value is None or value is REQUIRED or value is False:
            return ""
        if isinstance(value, tuple):
            return ",".join(map(str, value))
        return f"{value:g}" if isinstance(value, float) else str(value)

    def describe(self) -> str:
        """The help, followed by the unit and the default."""
        unit = f" Unit: {self.unit}." if self.unit else ""
        default = f" Default: {self.shown_default}." if self.shown_default else ""
        return self.help + unit + default


def option(
    default: Any,
    help: str,
    *,
    unit: str | None = None,
    form: str | None = None,
    file: bool = False,
    flag: str | None = None,
    accepts: str | None = None,
    **limits: Any,
) -> Any:
    """Declare a field of an `Options` class.

    Parameters
    ----------
    default
        The value where none is given, or `REQUIRED`.
    help
        Whole sentences. The unit and the default are added to them.
    unit
        The unit of a number.
    form
        How a value is typed, such as `W,S,E,N`, where the type and unit do not tell.
    file
        The value may name a file. It is then relative to the recipe, and resume watches it.
    flag
        The name among other steps' options, where the field's own would be ambiguous.
    accepts
        The type of the Python keyword, as source text, where a validator takes more than the field.
    limits
        Further arguments of `pydantic.Field`, such as `ge` and `le`.
    """
    extra = {"unit": unit, "form": form, "file": file, "flag": flag, "accepts": accepts}
    stated: Any = {key: value for key, value in extra.items() if value}
    return pydantic.Field(default, description=help, json_schema_extra=stated, **limits)


def declared(model: type[Options]) -> list[Option]:
    """List a class's options: its own first, then those that it inherits."""
    found: dict[str, Option] = {}
    for owner in model.__mro__:
        for name in vars(owner).get("__annotations__", ()):
            if name in model.model_fields and name not in found:
                field = model.model_fields[name]
                extra: Any = {"flag": name, **typing.cast(dict, field.json_schema_extra or {})}
                found[name] = Option(
                    name=name,
                    annotation=field.annotation,
                    default=REQUIRED if field.is_required() else field.default,
                    help=field.description or "",
                    section=vars(owner).get("section", model.section),
                    **extra,
                )
    return list(found.values())


def members(annotation: Any) -> Iterator[Any]:
    """Yield each member of a union, without its validators."""
    origin = typing.get_origin(annotation)
    if origin is Annotated:
        yield from members(typing.get_args(annotation)[0])
    elif origin in (typing.Union, types.UnionType):
        for member in typing.get_args(annotation):
            yield from members(member)
    else:
        yield annotation


def take(options: dict[str, Any], model: type[Options]) -> dict[str, Any]:
    """Remove the model's options from `options`, and return them."""
    return {name: options.pop(name) for name in model.model_fields if name in options}


def validated(model: type[Model], options: Mapping[str, Any]) -> Model:
    """Check the options. None stands for the default, and a choice may be in any letter case.

    Raises UsageError, which says what is wrong.
    """
    given = {
        name: os.fspath(value) if isinstance(value, os.PathLike) else value
        for name, value in options.items()
        if value is not None
    }
    for known in declared(model):
        if isinstance(text := given.get(known.name), str) and text.lower() in known.choices:
            given[known.name] = text.lower()
    try:
        return model(**given)
    except pydantic.ValidationError as error:
        raise UsageError(_explain(error, model)) from None


def no_such_option(name: str, known: list[str]) -> str:
    """Say that an option is unknown, and name the nearest one."""
    near = "".join(f" (did you mean {n!r}?)" for n in difflib.get_close_matches(name, known, 1))
    return f"there is no option {name!r}{near}; the options are {', '.join(known)}"


def _explain(error: pydantic.ValidationError, model: type[Options]) -> str:
    """Put pydantic's first complaint about each option on one short line."""
    lines: dict[str, str] = {}
    for problem in error.errors():
        name = str(problem["loc"][0]) if problem["loc"] else ""
        if problem["type"] == "extra_forbidden":
            text = no_such_option(name, [known.name for known in declared(model)])
        elif problem["type"] == "value_error":
            text = problem["msg"].removeprefix("Value error, ")
        elif problem["type"] == "missing":
            text = f"the option {name!r} is required"
        else:
            text = f"{name} = {problem['input']!r:.80}: {problem['msg'].replace('Input', 'it', 1)}"
        lines.setdefault(name, text)
    return "; ".join(lines.values())
