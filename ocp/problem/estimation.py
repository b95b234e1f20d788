"""Readers of the keys under [fit]. Whether their names exist is for the fit to say."""

from collections.abc import Iterator, Mapping

from ocp.errors import InputError
from ocp.problem.expression import Expression
from ocp.problem.messages import Place, shorten, suggestion
from ocp.problem.tokens import plain
from ocp.problem.values import Quantity, described, read_formula, read_quantity, read_text

_LIMITS = ("min", "max", "median", "cv")


def read_estimated(value: object) -> dict[str, dict[str, Quantity]]:
    """Each name with its bounds and prior."""
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        value = {name: {} for name in value}
    if not isinstance(value, Mapping) or not value:
        raise InputError(
            'name what to estimate, as in ["r", "K"], or with bounds, as in'
            " { r = { max = 2 }, K = {} }."
        )
    estimated = {}
    for name, limits in value.items():
        # Without quotes, TOML reads x.initial as a table within a table.
        if isinstance(limits, Mapping) and list(limits) == ["initial"]:
            name, limits = f"{name}.initial", limits["initial"]
        with Place(str(name)):
            estimated[plain(read_text(name))] = _read_limits(limits)
    return estimated


def _read_limits(given: object) -> dict[str, Quantity]:
    if not isinstance(given, Mapping):
        raise InputError(
            f"{described(given)} stands where its bounds should. Write {{}} or {{ min = 0 }}, and"
            " give its starting value under [parameters]."
        )
    for key in (str(key) for key in given if key not in _LIMITS):
        raise InputError(f"the key {shorten(key)} is not known here. {suggestion(key, _LIMITS)}")
    if ("median" in given) != ("cv" in given):
        raise InputError("a prior needs both a median and a cv, as in { median = 0.4, cv = 0.5 }.")
    return {key: read_quantity(one) for key, one in given.items()}


def read_settings(value: object) -> dict[str, object]:
    if not isinstance(value, Mapping):
        raise InputError('write it as a table, such as { catch = "landings" }.')
    return dict(_flattened(value, ""))


def _flattened(table: Mapping[object, object], prefix: str) -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        name = prefix + plain(read_text(key))
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{name}.")
        else:
            with Place(name):
                number = None if isinstance(value, str) else read_quantity(value)
            yield name, value if number is None else number


def read_reported(value: object) -> dict[str, Expression]:
    if isinstance(value, list | tuple):
        value = {read_text(text): text for text in value}
    if not isinstance(value, Mapping):
        raise InputError('write it as a table, such as { MSY = "r*K/4" }.')
    reported = {}
    for name, formula in value.items():
        with Place(str(name)):
            reported[read_text(name)] = read_formula(formula)
    return reported
