"""The errors that the package raises on purpose."""

from collections.abc import Collection

# How C++, SuperLU, the system and its loader of libraries say that an allocation failed.
_NO_MEMORY = ("bad_alloc", "malloc fails", "cannot allocate memory", "failed to map segment")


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


def memory_shortage(error: BaseException) -> NoSolutionError | None:
    """The error to give in place of one that comes of running out of memory."""
    said = str(error).lower()
    native = isinstance(error, RuntimeError | SystemError | OSError | ImportError)
    if isinstance(error, MemoryError) or (native and any(sign in said for sign in _NO_MEMORY)):
        return NoSolutionError(
            "There was not enough memory. Free some, or make the job smaller: fewer states, a"
            " shorter horizon, or fewer --intervals, --runs or --jobs."
        )
    cause = error.__cause__
    return memory_shortage(cause) if cause and not isinstance(error, OcpError) else None


def require_choice(name: str, given: str, choices: Collection[str]) -> None:
    if given not in choices:
        raise InputError(f"There is no {name} {given!r}. Choose from {', '.join(choices)}.")
