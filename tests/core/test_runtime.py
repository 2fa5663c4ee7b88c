import pytest
from cases import matrix
from threadpoolctl import threadpool_info, threadpool_limits

import uqplib as uqp
from uqplib._core.runtime import blas_threads


def threads():
    return {blas["num_threads"] for blas in threadpool_info() if blas["user_api"] == "blas"}


def test_threads_follow_size_and_return_to_the_callers_setting():
    with threadpool_limits(2):
        if threads() != {2}:
            pytest.skip("this BLAS has no thread setting")
        with blas_threads(5000):
            assert threads() == {2}
        with blas_threads(16):
            uqp.solve(matrix("wishart", 8, 0))
            assert 1 in threads()
        assert threads() == {2}


def test_progress_shows_only_when_asked_or_watched(capsys):
    R = matrix("wishart", 24, 0)
    uqp.solve(R, prove=True)
    assert capsys.readouterr() == ("", "")
    uqp.solve(R, prove=True, progress=True)
    assert "solve" in capsys.readouterr().err
