"""Work in a forked child, which sees the memory as it was at the fork while the parent goes on changing it.

The child has only the thread that forked. So it must take no lock that another may have held, and it must leave the
parent's databases and sockets alone: it collects no garbage, closes what it inherited, and exits with no cleaning up.
"""

import ctypes
import gc
import mmap
import os
import select
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import numpy as np

from linkdrift.store.errors import StorageError

_STALL_SECONDS = 600.0
_HUGE_PAGE = 2 << 20
_STEP, _DONE = b"\x00", b"\x01"  # what the child reports; all else is the text of an error


def can_fork() -> bool:
    """OpenBLAS stops its threads at a fork, which hangs a call that is using them. `serve` gives it none."""
    return sys.platform == "linux" and os.environ.get("OPENBLAS_NUM_THREADS") == "1"


def run_forked(work: Callable[[], Iterable[None]], descriptor: int) -> Future[None]:
    """`work` keeps one descriptor, and yields after each step. The result is a `StorageError` if it failed.

    A child ends at its next step once its parent has gone, and is killed if a step never ends.
    """
    reading, writing = os.pipe()
    # A signal to the whole process group is for the parent, which then waits for the child.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # that there are other threads
            child = os.fork()
            if not child:
                _be_child(work, descriptor, writing)
    except OSError:
        os.close(reading)
        raise
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        os.close(writing)
    result: Future[None] = Future()
    threading.Thread(target=_watch, args=(child, reading, result), name="linkdrift-child", daemon=True).start()
    return result


def release(array: np.ndarray) -> None:
    """In the child: give up memory that it will not read again, so that the parent can change it without a copy."""
    start = -(-array.ctypes.data // _HUGE_PAGE) * _HUGE_PAGE
    stop = (array.ctypes.data + array.nbytes) // _HUGE_PAGE * _HUGE_PAGE
    if start < stop:
        ctypes.pythonapi.madvise(ctypes.c_void_p(start), ctypes.c_size_t(stop - start), mmap.MADV_DONTNEED)


def _be_child(work: Callable[[], Iterable[None]], descriptor: int, pipe: int) -> NoReturn:
    try:
        gc.disable()
        # Or it would hold the folder's lock and the port after its parent was killed.
        for inherited in {int(path.name) for path in Path("/proc/self/fd").iterdir()} - {0, 1, 2, descriptor, pipe}:
            with suppress(OSError):  # one was the listing's own
                os.close(inherited)
        with suppress(OSError):  # if memory runs out, this process is the one to lose
            Path("/proc/self/oom_score_adj").write_bytes(b"1000")
        for _ in work():
            os.write(pipe, _STEP)
        os.write(pipe, _DONE)
    except BaseException as error:
        os.write(pipe, str(getattr(error, "strerror", None) or str(error) or repr(error)).encode(errors="replace"))
    finally:
        os._exit(0)


def _watch(child: int, pipe: int, result: Future[None]) -> None:
    report, poll = b"", select.poll()
    poll.register(pipe, select.POLLIN)
    while (events := poll.poll(1000 * _STALL_SECONDS)) and (more := os.read(pipe, 4096)):
        report += more.lstrip(_STEP)
    os.close(pipe)
    if not events:
        os.kill(child, signal.SIGKILL)
        report = f"its process did nothing for {_STALL_SECONDS:g} s".encode()
    with suppress(ChildProcessError):  # where SIGCHLD is ignored
        os.waitpid(child, 0)
    if report == _DONE:
        result.set_result(None)
    else:
        cause = report.decode(errors="replace") or "its process was killed, perhaps for lack of memory"
        result.set_exception(StorageError(cause))
