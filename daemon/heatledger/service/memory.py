"""Keeps a long-running process small."""

import contextlib
import ctypes
import gc

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8  # from glibc's malloc.h
_LARGE_BYTES = 128 * 1024


def limit_allocator() -> None:
    """glibc would keep a heap for each thread, and hold on to the buffers of each commit."""
    with contextlib.suppress(AttributeError, OSError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)


def postpone_collection() -> None:
    """During a start, looking for garbage again and again would take a tenth of the time."""
    gc.disable()


def resume_collection() -> None:
    """What the start has made stays, so later collections pass it by and delay no poll."""
    if not gc.isenabled():
        gc.collect()
        gc.freeze()
        gc.enable()
