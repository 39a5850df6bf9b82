import multiprocessing
import threading

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

import mfgp
from mfgp._inference.compiled.threads import on_threads
from mfgp._inference.solvers.threads import numpy_on_one_thread
from mfgp._models.mixture import mixture


@pytest.fixture(autouse=True)
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def meet_in_pairs():
    barrier = threading.Barrier(2)
    return on_threads(lambda item: (barrier.wait(60), item)[1], range(6))


def test_results_keep_their_order_and_calls_may_nest():
    assert meet_in_pairs() == [0, 1, 2, 3, 4, 5]
    assert on_threads(lambda count: sum(on_threads(abs, range(count))), range(50)) == [sum(range(n)) for n in range(50)]


def test_an_error_on_a_helper_reaches_the_caller():
    barrier, caller = threading.Barrier(2), threading.current_thread()

    def fail_on_a_helper(_):
        barrier.wait(60)
        return 1 / (threading.current_thread() is caller)

    with pytest.raises(ZeroDivisionError):
        on_threads(fail_on_a_helper, range(2))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_forked_process_starts_helpers_of_its_own():
    meet_in_pairs()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(meet_in_pairs) == [0, 1, 2, 3, 4, 5]


def test_numpy_gets_its_threads_back_when_the_last_user_leaves():
    def limits():
        return [pool["num_threads"] for pool in threadpool_info() if "numpy.libs" in pool["filepath"]]

    with threadpool_limits(2, "blas"):
        before = limits()
        with numpy_on_one_thread:
            with numpy_on_one_thread:
                pass
            assert set(limits()) <= {1}
        assert limits() == before


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_chunks_on_two_threads_give_what_one_thread_gives(solver, monkeypatch):
    monkeypatch.setattr(mixture, "_CHUNK_ROWS", {"cpu": (50, 50)})
    rng = np.random.default_rng(0)
    X, points = rng.random((120, 3)), rng.random((430, 3))
    model = mfgp.Kriging(kernel="matern52", solver=solver, device="cpu").fit(X, rng.normal(np.exp(X.sum(1)), 0.1))
    with torch.inference_mode():
        shared = model.predict(points, return_std=True)
    assert torch.get_num_threads() == 2
    torch.set_num_threads(1)
    np.testing.assert_allclose(shared, model.predict(points, return_std=True), rtol=1e-10)
