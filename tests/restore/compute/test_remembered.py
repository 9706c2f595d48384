import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from restore.compute.remembered import Remembered


def test_threads_that_ask_at_once_share_one_result():
    remembered, together = Remembered(2), threading.Barrier(4)

    def ask(_):
        together.wait()
        return remembered.get("key", lambda: time.sleep(0.05) or object())

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(ask, range(4)))) == 1


def test_the_result_that_was_used_longest_ago_is_forgotten():
    remembered, made = Remembered(2), []
    for key in "abacab":
        remembered.get(key, lambda key=key: made.append(key) or key)
    assert made == list("abcb")


def test_a_failure_is_not_remembered():
    remembered = Remembered(2)
    with pytest.raises(ZeroDivisionError):
        remembered.get("key", lambda: 1 / 0)
    assert remembered.get("key", lambda: 5) == 5
