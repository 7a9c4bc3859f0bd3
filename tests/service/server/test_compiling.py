import os
import subprocess
import sys

import numba
import pytest

from linkdrift.server.compiling import NOTICE, announcing_compilation, sharing_compilation
from linkdrift_core.kernel_cache import KernelCache
from tests.service.server import uncompiled


def test_compiling_is_announced_once_and_running_is_not():
    double, halve, told = numba.njit(lambda x: 2 * x), numba.njit(lambda x: x / 2), []
    for _ in range(2):
        with announcing_compilation(told.append):
            assert halve(double(3)) == 3
        assert told == [NOTICE]


def test_a_start_compiles_every_kernel_that_the_service_calls():
    done = subprocess.run([sys.executable, uncompiled.__file__], capture_output=True, text=True, check=True)
    assert done.stdout == ""


@pytest.mark.parametrize(("cores", "processes"), [({0}, 0), ({0, 1}, 1)])
def test_a_second_core_helps_only_while_there_is_something_to_compile(monkeypatch, cores, processes):
    started, popen = [], subprocess.Popen

    def start(*arguments, **options):
        started.append(popen(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", start)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: cores, raising=False)
    monkeypatch.setattr(KernelCache, "has_warned", False)
    double = numba.njit(lambda x: 2 * x)
    for _ in range(2):
        with sharing_compilation():
            double(3)
    assert [process.returncode is not None for process in started] == [True] * processes
