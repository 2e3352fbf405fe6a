"""How the public functions treat their keywords."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from thermotile.errors import ThermotileError, UnknownOptionError
from thermotile.options.declare import no_such_option

P = ParamSpec("P")
T = TypeVar("T")


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Refuse an unknown keyword by name, and say which keywords an error's flags stand for."""
    parameters = inspect.signature(function).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        if not takes_any and (unknown := [name for name in keywords if name not in parameters]):
            problem = no_such_option(unknown[0], list(parameters)[1:])
            raise UnknownOptionError(f"{function.__name__}: {problem}")
        try:
            return function(*arguments, **keywords)
        except ThermotileError as error:
            if flag := re.search(r"(?<![\w-])--([a-z][a-z-]+)", str(error)):
                keyword = flag[1].replace("-", "_")
                error.add_note(f"In Python, an option such as {flag[0]} is written {keyword}=.")
            raise

    return checked


def changed(function: Callable[..., Any], arguments: dict[str, Any]) -> dict[str, Any]:
    """Keep those of a call's arguments that differ from the function's defaults."""
    found: dict[str, Any] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        value = arguments[name]
        if parameter.kind is parameter.VAR_KEYWORD:
            found |= value
        elif value is not parameter.default:
            found[name] = value
    return found
