"""Processes that kill themselves. Importing the service takes seconds, so they are forked from one that has done it."""

import contextlib
import multiprocessing
import os
import pkgutil
import signal

from linkdrift.api.app import ROUTERS
from linkdrift.cli import run
from tests.service.runtime.harness import running

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__, "linkdrift.server.lifecycle", *ROUTERS])


@contextlib.contextmanager
def doomed(death, action, *arguments):
    """Runs `action` in a process, until just before or after the nth call of a method: "module.method after 3"."""
    process = _FORKS.Process(target=_run_until, args=(death, action, arguments))
    process.start()
    try:
        yield process
        process.join(300)
        assert process.exitcode == -signal.SIGKILL, f"it did not die at {death}"
    finally:
        process.kill()
        process.join()


def serve(arguments, environment):
    os.environ.clear()
    os.environ.update(environment)
    run(arguments)


def recover(folder, config=None):
    with running(folder, config):
        pass


def _run_until(death, action, arguments):
    place, when, count = death.split()
    path, _, name = place.rpartition(".")
    owner, calls = pkgutil.resolve_name(f"linkdrift.{path}"), []
    method = getattr(owner, name)

    def counted(*given):
        calls.append(0)
        dies = len(calls) == int(count)
        if not dies or when == "after":
            result = method(*given)
        if dies:
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    setattr(owner, name, counted)
    action(*arguments)
