"""The helpers of compiled loops."""

from collections.abc import Callable
from typing import Any

from numba.extending import register_jitable


def helper(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For a function that only `compiled` ones call. It is compiled and cached as part of them.

    It needs no wrapper for Python's arguments, which for a shelf takes longer to compile than most loops. Called from
    Python, it is plain Python.
    """
    decorate: Callable[[Callable[..., Any]], Any] = register_jitable(**({"fastmath": False} | options))
    return decorate
