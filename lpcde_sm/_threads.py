"""Keep BLAS to one thread while the package works.

Its products are small, so more threads gain little, and on a busy machine they wait for each other.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
#: The calls under way, in any thread, and the limit that the first of them set.
_STATE: dict[str, Any] = {"calls": 0, "limit": None}


@cache
def _controller() -> ThreadpoolController:
    """Find the loaded libraries once, which takes as long as a small fit."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS, as a context or a decorator; the last call to end restores the user's setting."""
    with _LOCK:
        if not _STATE["calls"]:
            _STATE["limit"] = _controller().limit(limits=1)
        _STATE["calls"] += 1
    try:
        yield
    finally:
        with _LOCK:
            _STATE["calls"] -= 1
            if not _STATE["calls"]:
                _STATE["limit"].restore_original_limits()
