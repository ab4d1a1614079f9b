import joblib
import numpy as np
import pandas as pd
import pytest

from tests.samples import GRID, fit, normal

DATA = normal(20_000)


def work(**options):
    res = fit("y ~ x", DATA, at=np.linspace(-1, 1, 6), grid=GRID, **options)
    validated = fit("y ~ x", DATA[:500], bw="cv", **options)
    new = DATA[:200]
    return [
        res.summary_frame(),
        validated.bandwidth,
        pd.concat([res.predict(new), res.predict(new, which="mean")], axis=1),
    ]


def assert_same_frames(frames, expected):
    for a, b in zip(frames, expected, strict=True):
        pd.testing.assert_frame_equal(a, b, rtol=1e-10, atol=0)


@pytest.mark.slow
def test_any_number_of_workers_gives_the_same_numbers():
    assert_same_frames(work(n_jobs=2), work())


def test_progress_is_shown_on_request_only(capsys):
    fit("y ~ x", DATA, at=[0, 1])
    assert capsys.readouterr().err == ""
    fit("y ~ x", DATA, at=[0, 1], progress=True)
    assert "Selecting bandwidths" in capsys.readouterr().err


@pytest.mark.slow
def test_dask_gets_the_sample_once_for_many_tasks(monkeypatch):
    distributed = pytest.importorskip("distributed")
    expected = work()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            assert_same_frames(work(n_jobs=-1), expected)

            from lpcde_sm.data.cells import Cell

            sent = []

            def count(cell):
                sent.append(cell)
                return vars(cell)

            monkeypatch.setattr(Cell, "__getstate__", count, raising=False)
            fit("y ~ x", DATA, at=np.linspace(-1, 1, 25), grid=GRID, n_jobs=-1)
        # Fifty tasks, in two stages.
        assert 1 <= len(sent) <= 4
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
@pytest.mark.parametrize("n_jobs", [1, 2, None])
@pytest.mark.filterwarnings("ignore:.*fork")
def test_every_backend_of_joblib(backend, n_jobs):
    expected = fit("y ~ x", DATA[:500], at=[0, 1]).summary_frame()
    with joblib.parallel_config(backend=backend):
        found = fit("y ~ x", DATA[:500], at=[0, 1], n_jobs=n_jobs).summary_frame()
    pd.testing.assert_frame_equal(found, expected)
