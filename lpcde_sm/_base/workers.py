"""Run independent tasks through joblib, and keep BLAS to one thread.

The matrix products are small, so more threads gain little, and on a busy machine they wait for
each other.
"""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from lpcde_sm._base.exceptions import ArgumentError

_LOCK = threading.Lock()
#: The calls under way, in any thread, and the limit that the first of them set.
_STATE: dict[str, Any] = {"calls": 0, "limit": None}
T = TypeVar("T")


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


@dataclass(frozen=True)
class Workers:
    """How many workers to use, and whether to show progress (None: if someone is watching)."""

    n_jobs: int | None = 1
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.n_jobs is not None and (
            not isinstance(self.n_jobs, int | np.integer) or not self.n_jobs
        ):
            raise ArgumentError(
                f"`n_jobs` must be a number of workers, or -1 for all cores, not {self.n_jobs!r}."
            )
        if not isinstance(self.progress, bool | None):
            raise ArgumentError(f"`progress` must be True, False or None, not {self.progress!r}.")

    @one_thread()
    def map(
        self, function: Callable[..., T], tasks: Sequence[tuple[object, ...]], label: str
    ) -> list[T]:
        """Call `function` on each tuple of arguments, in order.

        How work is cut into tasks must not depend on the number of workers, so that results
        do not. Pass the sample as an argument of its own, which Dask then sends only once.
        """
        results: Iterable[T] = (function(*task) for task in tasks)
        if len(tasks) > 1 and self.n_jobs != 1:
            try:
                parallel = Parallel(n_jobs=self.n_jobs, return_as="generator")
            except ValueError:  # Some backends, such as multiprocessing, return all at once.
                parallel = Parallel(n_jobs=self.n_jobs)
            results = parallel(delayed(function)(*task) for task in tasks)
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if self.progress or (self.progress is None and watched and len(tasks) > 1):
            delay = 0 if self.progress else 1
            results = tqdm(results, total=len(tasks), desc=label, delay=delay, leave=False)
        return list(results)


ONE_WORKER = Workers(1, progress=False)
