"""Settings of the interpreter and its libraries that suit many short requests."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

# A thread that holds SQLite's write lock asks for the GIL after each call into SQLite. By default it waits 5 ms
# every time for a thread that is scoring, and so do all other writers and the event loop.
_SWITCH_SECONDS = 0.0005


@contextmanager
def tuned_for_serving() -> Iterator[None]:
    """Enter once everything is loaded and warm."""
    usual_switch = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    # A full collection would otherwise walk every object of every library, in the middle of a request.
    gc.collect()
    gc.freeze()
    try:
        # The matrices are too small to share out, and idle BLAS threads spin on the cores that requests need.
        with threadpool_limits(limits=1):
            yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(usual_switch)
