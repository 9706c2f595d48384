import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from restore.compute.result_cache import ResultCache


def test_threads_that_ask_at_once_share_one_result():
    cache, together = ResultCache(2), threading.Barrier(4)

    def ask(_):
        together.wait()
        return cache.get("key", lambda: time.sleep(0.05) or object())

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(ask, range(4)))) == 1


def test_the_result_that_was_used_longest_ago_is_forgotten():
    cache, made = ResultCache(2), []
    for key in "abacab":
        cache.get(key, lambda key=key: made.append(key) or key)
    assert made == list("abcb")


def test_a_failure_is_not_remembered():
    cache = ResultCache(2)
    with pytest.raises(ZeroDivisionError):
        cache.get("key", lambda: 1 / 0)
    assert cache.get("key", lambda: 5) == 5
