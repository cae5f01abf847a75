"""Worker processes and a Dask cluster give the table of a plain run, also when one dies."""

import json
import os
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from mne_spectral_confounds.cohort import executors
from spectral_decomposers import Fooof

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def deadly():
    """Return a method that ends its process at a recording of three channels."""

    class Deadly(Fooof):  # local, so that it travels to a worker whole
        def fit(self, spectra):
            return os._exit(1) if len(spectra.power) == 3 else super().fit(spectra)

    return Deadly()


def test_dead_worker_fails_one_recording(study, save, run, tmp_path):
    run(study, tmp_path / "plain")
    save(study / "sub-00/eeg/sub-00_task-rest_eeg.edf", channels=["Cz", "Pz", "Fz"])
    result = run(study, tmp_path / "out", method=deadly(), n_jobs=2)
    assert result.status["status"][0].startswith("its worker died")
    assert result.n_failed == 1
    tables = [(tmp_path / name / "features.tsv").read_bytes() for name in ("plain", "out")]
    assert tables[0] == tables[1]


def test_dask_cluster_that_loses_a_worker(large, save, run, start, wait_for, tmp_path):
    distributed = pytest.importorskip("distributed")
    (root, expected), out, file = large, tmp_path / "out", tmp_path / "scheduler.json"
    start("distributed.cli.dask_scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file)
    wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    address = json.loads(file.read_text())["address"]
    options = ("--no-nanny", "--nthreads", 2, "--local-directory", tmp_path)
    workers = [start("distributed.cli.dask_worker", address, *LOOPBACK, *options) for _ in "ab"]
    with distributed.Client(address, timeout=300, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=300)
        assert run(root, tmp_path / "calm", scheduler=client).n_failed == 0
        assert (tmp_path / "calm" / "features.tsv").read_bytes() == expected

        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(run, root, out, scheduler=address)
            wait_for(lambda: running.done() or len(list(out.glob("sub-*"))) >= 10)
            workers[0].kill()
            assert not (out / "features.tsv").exists()
            assert running.result().n_failed == 0
        assert (out / "features.tsv").read_bytes() == expected

        # No nanny restarts the last worker, so the first death must count.
        client.run_on_scheduler(
            lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0)
        )
        path = save(tmp_path / "in" / "a.edf", channels=["Cz", "Pz", "Fz"])
        result = run(path, tmp_path / "dead", method=deadly(), scheduler=client)
        assert result.status["status"][0].startswith("its worker died")


def test_scheduler_that_does_not_answer(study, run, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ValueError, match="not both"):
            run(study, tmp_path / "out", scheduler=address, n_jobs=2)
        with pytest.raises(ConnectionError, match="No Dask scheduler answers"):
            run(study, tmp_path / "out", scheduler=address)
