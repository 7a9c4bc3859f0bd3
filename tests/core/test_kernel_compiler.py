"""A kernel is the same function whether Python calls it or another kernel does."""

import numba
import numpy as np
import pytest

from linkdrift_core.kernel_compiler import Kernel


def test_a_callee_gets_machine_code_of_its_own_only_when_python_calls_it():
    doubled = Kernel(lambda values: 2 * values, {})
    total = Kernel(lambda values: doubled(values).sum() + doubled(values[0]), {})
    assert total(np.arange(1.0, 4.0)) == 14
    assert doubled.signatures == []
    assert doubled(np.arange(3.0)).tolist() == [0, 2, 4]
    assert numba.njit(lambda: total(np.ones(2)))() == 6


def test_a_callee_s_error_reaches_python():
    def checked(value):
        if value < 0:
            raise ValueError("below zero")
        return value

    inner = Kernel(checked, {})
    with pytest.raises(ValueError, match="below zero"):
        Kernel(lambda value: inner(value) + 1, {})(-1)
