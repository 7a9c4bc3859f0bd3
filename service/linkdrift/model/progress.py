"""How long work reports its progress, without knowing what shows it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

# Takes the total amount of work. The block gets a function to call with each amount that is done.
ProgressBar = Callable[[float], AbstractContextManager[Callable[[float], None]]]


def no_progress(total: float) -> AbstractContextManager[Callable[[float], None]]:
    return nullcontext(lambda amount: None)
