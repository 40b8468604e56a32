"""Numba's compiler as every loop here uses it: cached where that is possible, and with the same result either way."""

from collections.abc import Callable
from typing import Any

from numba import njit

# Not `fastmath=True`, which lets the compiler reorder and fuse arithmetic. Numba optimises a function once alone and
# again inside each caller. A first run calls one copy and a run from the cache the other, and both must round alike.
# The cache does not notice a change made here: delete its *.nbi files.
_FAST_MATH = {"nnan", "ninf", "nsz"}


def compiled(fast: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit(**options)`, with a cache on disk if there is a place for one. `fast` assumes finite numbers."""

    def decorate(function: Callable[..., Any]) -> Any:
        flags: Any = _FAST_MATH if fast else False
        try:
            return njit(cache=True, fastmath=flags, **options)(function)
        except RuntimeError:
            # Neither the package, the user's cache folder nor NUMBA_CACHE_DIR can be written: each process compiles.
            return njit(fastmath=flags, **options)(function)

    return decorate
