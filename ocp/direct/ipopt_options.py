"""A user's options for IPOPT, in the one form that both bindings take.

CasADi converts a number to the option's type, even 1.5 to a count, and cyipopt insists on the exact
Python type. Each gives an option file another precedence. So every value is read from its text as
the type that IPOPT has registered, and tried once on a tiny program.
"""

import io
import math
import shlex
import tempfile
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from pathlib import Path

import casadi as ca
import numpy as np

from ocp.direct.ipopt import DEFAULTS, ONE_AT_A_TIME, SOLVERS, Options, RefusedOptionError
from ocp.direct.program import Program
from ocp.errors import InputError
from ocp.files import standard_output_to
from ocp.interrupts import interruptible
from ocp.problem.decoding import read_file
from ocp.problem.messages import Place, shorten

# IPOPT keeps an integer in 32 bits, to which CasADi would cut a larger one.
LARGEST_INTEGER = 2**31 - 1
_FILE_OPTION = "option_file_name"


@interruptible()
def read_options(given: Mapping[str, object], solver: str) -> Options:
    """The options of the file that `given` names, if any, and over them the rest of `given`."""
    if not isinstance(given, Mapping):
        raise InputError('ipopt must map names to values, as in {"max_iter": 1000}.')
    texts = {str(name): str(value) for name, value in given.items()}
    if file := texts.pop(_FILE_OPTION, ""):
        texts = _in_file(Path(file)) | texts
    options = {}
    with ONE_AT_A_TIME:
        # Trying output_file empties that file, which is not to happen if another is refused.
        for name in sorted(texts, key=lambda name: name == "output_file"):
            with Place(f"IPOPT option {shorten(name)}={shorten(texts[name])}"):
                options[name] = _reader(name)(texts[name])
                _try(name, options[name], solver)
    return options


def _in_file(path: Path) -> dict[str, str]:
    texts = {}
    with Place(str(path)):
        for number, line in enumerate(read_file(path, 1).splitlines(), start=1):
            words = shlex.shlex(line, posix=True)
            # A backslash belongs to a Windows path.
            words.whitespace_split, words.escape = True, ""
            try:
                if pair := list(words):
                    name, value = pair
                    texts[name] = value
            except ValueError:
                raise InputError(f"line {number}: write a name and a value: tol 1e-8.") from None
    texts.pop(_FILE_OPTION, None)
    return texts


def _reader(name: str) -> Callable[[str], float | int | str]:
    """CasADi tells an option's type only in its complaint at a value that fits none."""
    x, complaint = ca.SX.sym("x"), ""
    try:
        ca.nlpsol("trial", "ipopt", {"x": x, "f": x**2}, {"ipopt": {name: [0.5, 0.5]}})
    except RuntimeError as error:
        complaint = str(error)
    for test, reader in (("is_int()", _integer), ("is_double()", _real), ("is_string()", str)):
        if test in complaint:
            return reader
    raise InputError("there is no such option. Take a name from IPOPT's list, such as max_iter.")


def _real(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError("it takes a finite number. Write one, such as 1000 or 1e-8.")
    return number


def _integer(text: str) -> int:
    number = _real(text)
    if not number.is_integer() or abs(number) > LARGEST_INTEGER:
        raise InputError(f"it takes a whole number. Write one, up to {LARGEST_INTEGER:,}.")
    return int(number)


def _try(name: str, value: float | int | str, solver: str) -> None:
    """What IPOPT prints about a value that it refuses goes into the error instead."""
    with tempfile.TemporaryFile() as native, redirect_stdout(io.StringIO()) as printed:
        try:
            with standard_output_to(native.fileno()):
                SOLVERS[solver](_parabola(), {**DEFAULTS, name: value})
        except RefusedOptionError:
            native.seek(0)
            said = printed.getvalue() + native.read().decode(errors="replace")
            manual = said.partition("Description:")[2].strip()
            advice = f"IPOPT's manual says: {manual}" if manual else "Choose another."
            raise InputError(f"IPOPT cannot use this value. {advice}") from None


def _parabola() -> Program:
    x, weight, multiplier = ca.SX.sym("x"), ca.SX.sym("weight"), ca.SX.sym("multiplier")
    within = -np.ones(1), np.ones(1)
    return Program(
        x,
        objective=x**2,
        rows=x,
        gradient=2 * x,
        jacobian=ca.SX(1),
        hessian=2 * weight,
        weight=weight,
        multipliers=multiplier,
        guess=np.zeros(1),
        bounds=within,
        row_bounds=within,
    )
