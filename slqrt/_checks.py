"""Checks of users' values that several modules share."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def finite_array(value: Any, what: str, *, allow_inf: bool = False) -> Array:
    """A float copy of the value, or a ValueError that names it."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biuf":
            raise TypeError
        array = given.astype(np.float64)
    except Exception:  # CasADi raises a bare Exception for a symbol
        raise ValueError(f"{what} must be a number or an array of numbers, not {value!r}") from None
    if (np.isnan(array) if allow_inf else ~np.isfinite(array)).any():
        raise ValueError(f"{what} must be finite, not {np.array2string(array, threshold=12)}")
    return array


def unknown(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not known, with the nearest spelling."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    if nearest:
        return ValueError(f"unknown {kind} {name!r}: did you mean {nearest[0]!r}?")
    return ValueError(f"unknown {kind} {name!r}: " + (f"use one of {', '.join(choices)}" if choices else "there is none"))


def as_vector(value: Any, size: int, what: str) -> Array:
    """A row or a column will do, and a plain number where the size is one."""
    array = finite_array(value, what)
    if array.size != size or size not in (1, *array.shape):
        raise ValueError(f"{what} must have {size} entries, not shape {array.shape}")
    return array.reshape(size)


def as_time(value: Any) -> float:
    return float(as_vector(value, 1, "the time t")[0])
