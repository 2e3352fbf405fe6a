"""Errors that users see. A message names the file, the value and the remedy."""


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
