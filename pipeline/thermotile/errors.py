"""Errors that users see. A message names the file, the value and the remedy."""

import inspect
import warnings
from collections.abc import Iterable


class ThermotileError(Exception):
    """Base of every error that thermotile raises on purpose."""


class UsageError(ThermotileError, ValueError):
    """The call or recipe is wrong, whatever the scene. Stops a run; exit status 2."""


class InputError(ThermotileError, ValueError):
    """One scene cannot be processed. The others go on; exit status 1."""


class NotApplicableError(InputError):
    """The scene lacks what a step works on. An optional step is then skipped, with a warning."""


class AssumptionWarning(UserWarning):
    """Something that the input did not state was assumed."""


class UnknownOptionError(UsageError, TypeError):
    """A function was called with a keyword that it does not have."""


class _OptionNames:
    def __getattr__(self, name: str) -> str:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, name: str) -> str:
        return "--" + name.replace("_", "-")


OPTION = _OptionNames()
"""Names an option in a message, as in `f"give {OPTION.dem}"`. A test checks that each exists."""


def warn(caveats: Iterable[str]) -> None:
    """Give an `AssumptionWarning` for each caveat, at the caller's line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("thermotile."):
        frame, level = frame.f_back, level + 1
    for text in caveats:
        warnings.warn(text, AssumptionWarning, stacklevel=level)
