import numba

from linkdrift.server.compiling import NOTICE, announcing_compilation


def test_compiling_is_announced_once_and_running_is_not():
    double, halve, told = numba.njit(lambda x: 2 * x), numba.njit(lambda x: x / 2), []
    for _ in range(2):
        with announcing_compilation(told.append):
            assert halve(double(3)) == 3
        assert told == [NOTICE]
