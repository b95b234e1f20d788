"""The errors that the package raises on purpose."""

from collections.abc import Collection


class OcpError(Exception):
    """A failure whose message names the cause and, where there is one, the fix."""

    exit_status = 2


class InputError(OcpError):
    """A problem, an option or a file that cannot be used as it is."""


class NoSolutionError(OcpError):
    """A well-formed problem for which no answer was found."""

    exit_status = 3


class NoOptimumError(NoSolutionError):
    """There is evidence that no plan is best, so that another start would not help."""


class UnverifiedWarning(UserWarning):
    """A plan was returned although a check failed or could not be made."""


class InputWarning(UserWarning):
    """A part of the input was passed over."""


def require_choice(name: str, given: str, choices: Collection[str]) -> None:
    if given not in choices:
        raise InputError(f"There is no {name} {given!r}. Choose from {', '.join(choices)}.")
