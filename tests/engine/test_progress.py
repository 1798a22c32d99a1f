import time

import pytest

from epilib.engine.loops.layout import STOP
from epilib.engine.progress import results


def test_an_error_stops_the_other_tasks():
    def endless(watch):
        while not watch[STOP]:
            time.sleep(0.001)

    with pytest.raises(ZeroDivisionError):
        list(results([lambda watch: 1, lambda watch: 1 / 0, endless, endless], 2, print, 1))


def test_the_error_is_the_first_in_order_whichever_comes_first_in_time():
    tasks = [lambda watch: time.sleep(0.2) or 1 / 0, lambda watch: [][0]]
    with pytest.raises(ZeroDivisionError):
        list(results(tasks, 2, print, 1))
