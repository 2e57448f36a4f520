"""Keeps a long-running process small, and a replay quick."""

import contextlib
import ctypes
import gc

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_LARGE_BYTES = 128 * 1024
_BLOCK_BYTES = 32 * 2**20  # more than all the arrays of a replay's block
_SPARE_BYTES = 512 * 1024  # less would be given back and faulted in again at every step


def limit_allocator() -> None:
    """glibc would keep a heap for each thread, and hold on to the buffers of each commit."""
    with contextlib.suppress(AttributeError, OSError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _SPARE_BYTES)


def reuse_freed_memory() -> None:
    """glibc would give each block's arrays back to the system, and fault them in again."""
    with contextlib.suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _BLOCK_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _BLOCK_BYTES)


def postpone_collection() -> None:
    """During a start, looking for garbage again and again would take a tenth of the time."""
    gc.disable()


def resume_collection() -> None:
    """What the start has made stays, so later collections pass it by and delay no poll."""
    if not gc.isenabled():
        gc.collect()
        gc.freeze()
        gc.enable()
        with contextlib.suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)  # the holes that the start has left in the heap
