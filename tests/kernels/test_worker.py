"""The worker saves the caller some compiling, and no fault of it stops a call."""

import importlib
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest

import pymc_cvar as cvar
from pymc_cvar.inference.evidence import bridge_sampling
from pymc_cvar.inference.mcmc import gibbs
from pymc_cvar.kernels.runtime import jit
from pymc_cvar.kernels.runtime.worker import worker

PROBE = """
import pathlib, sys, time
from pymc_cvar.kernels.runtime.jit import entry

@entry
def halve(x):
    return x / 2

def list_modules(path):
    import pymc_cvar.kernels.blocks.row_scales
    print("Other output does not confuse the caller.", end="", flush=True)
    pathlib.Path(path).write_text(" ".join(sys.modules))

def hang(path):
    pathlib.Path(path).touch()
    time.sleep(600)
"""


def finish():
    for thread in threading.enumerate():
        if thread.name == "pymc-cvar compiler":
            thread.join()


@pytest.fixture
def started(monkeypatch):
    """The processes that a test starts on two cores, of which none may outlive it."""
    finish()
    processes = []

    class Recorded(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            processes.append(self)

    monkeypatch.setattr(subprocess, "Popen", Recorded)
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 2)
    yield processes
    finish()
    assert all(process.returncode is not None for process in processes)


@pytest.fixture
def probe(started, monkeypatch, tmp_path):
    """A module with a kernel, and an empty cache."""
    (tmp_path / "worker_probe.py").write_text(PROBE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    yield importlib.import_module("worker_probe")
    del sys.modules["worker_probe"]


def outcome(kernel):
    return kernel(3.0), len(kernel.stats.cache_hits)


def hang(probe, name, tmp_path):
    worker.submit(name, partial(probe.hang, sign := tmp_path / "hanging"))
    while not sign.exists():
        assert worker._is_running
        time.sleep(0.01)


def test_the_caller_loads_what_the_worker_compiled_without_pymc(probe, started, tmp_path):
    worker.submit("modules", partial(probe.list_modules, tmp_path / "modules"))
    jit.compile_ahead(probe.halve, 1.0)
    finish()
    modules = (tmp_path / "modules").read_text().split()
    assert "numba" in modules and not {"pymc", "pytensor", "arviz"} & set(modules)
    jit.compile_ahead(probe.halve, 1.0)  # now that the cache is warm
    finish()
    assert outcome(probe.halve) == (1.5, 1) and len(started) == 1


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("numba.config.NUMBA_NUM_THREADS", 1),
        ("sys.frozen", True),
        ("sys.executable", "/opt/host/application"),
        ("sys.executable", "/no/such/python"),
        ("sys.executable", None),
        ("multiprocessing.parent_process", object),
    ],
)
def test_where_no_worker_can_run_the_caller_compiles(probe, started, monkeypatch, name, value):
    with monkeypatch.context() as patch:
        patch.setattr(name, value, raising=False)
        jit.compile_ahead(probe.halve, 1.0)
        finish()
    assert outcome(probe.halve) == (1.5, 0) and not started


def test_no_worker_starts_for_a_cache_that_cannot_be_written(probe, started, monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", lambda **options: refuse())
    kernel = jit.entry(probe.halve.py_func)
    jit.compile_ahead(kernel, 1.0)
    finish()
    assert outcome(kernel) == (1.5, 0) and not started


def test_the_caller_takes_back_a_job_that_has_not_begun(probe, started, tmp_path):
    hang(probe, "another", tmp_path)
    jit.compile_ahead(probe.halve, 1.0)
    assert outcome(probe.halve) == (1.5, 0) and started[0].poll() is None
    worker.stop()


@pytest.mark.parametrize("fault", ["killed", "stuck"])
def test_the_caller_compiles_what_the_worker_fails_to(probe, started, monkeypatch, tmp_path, fault):
    hang(probe, "worker_probe:halve", tmp_path)
    if fault == "killed":
        threading.Timer(0.05, started[0].kill).start()
    else:
        monkeypatch.setattr("pymc_cvar.kernels.runtime.worker._PATIENCE", 0.05)
    assert outcome(probe.halve) == (1.5, 0)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows does not fork.")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fork_neither_waits_for_its_parents_worker_nor_ends_it(probe, started, tmp_path):
    def in_fork():
        assert worker._current is None and outcome(probe.halve) == (1.5, 0)
        worker.stop()

    hang(probe, "worker_probe:halve", tmp_path)
    (fork := multiprocessing.get_context("fork").Process(target=in_fork)).start()
    fork.join()
    assert fork.exitcode == 0 and started[0].poll() is None
    worker.stop()


LEAVING = """
import functools, time
from pymc_cvar.kernels.runtime.worker import worker
worker.submit("sleep", functools.partial(time.sleep, 600))
while not worker._current: time.sleep(0.01)
print(worker._process.pid)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="There, signal 0 is Ctrl-C.")
def test_the_worker_ends_with_its_caller(run_alone):
    [pid] = run_alone(LEAVING)
    with pytest.raises(ProcessLookupError):
        os.kill(int(pid), 0)


def test_an_analysis_begins_by_asking_for_the_steps_that_its_chains_will_need(yields, monkeypatch):
    asked = []
    monkeypatch.setattr(bridge_sampling, "would_compile_ahead", lambda kernel: True)
    monkeypatch.setattr(
        gibbs, "compile_step_ahead", lambda step, state: asked.append((step, state._numba_type_))
    )
    ragged = yields.iloc[-80:, :2].copy()
    ragged.iloc[-1, 0] = np.nan
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("pymc_cvar.report.study.choose", lambda *arguments: 1 / 0)
        cvar.analyze(ragged, auto=True, progressbar=False)
    early, asked[:] = set(asked), []
    options = {"errors": "stochastic_volatility", "missing": "impute", "progressbar": False}
    cvar.compare_ranks(ragged, 2, prior=cvar.HierarchicalPrior(), deterministic="auto", **options)
    assert len(early) == 3 and early == set(asked)


# It has no guard on __main__. The caller waits for all the jobs, so that it takes none back.
FITS = """
del sys.modules["pymc_cvar"]
import hashlib, time, pymc_cvar as cvar
from pymc_cvar.kernels.runtime import pipelines
from pymc_cvar.kernels.runtime.worker import worker

def settle(name):
    while name == worker._current or name in worker._waiting: time.sleep(0.01)

def compile_extra(self, function, real=pipelines._EntryCompiler.compile_extra):
    compiled.append(function.__name__)
    return real(self, function)

compiled, worker.settle, pipelines._EntryCompiler.compile_extra = [], settle, compile_extra
for errors in ("gaussian", "stochastic_volatility"):
    data = cvar.load_data("treasury").iloc[-100:, :3]
    idata = cvar.fit(data, 1, errors=errors, draws=50, random_seed=0, progressbar=False)
    print(hashlib.sha256(idata.posterior["Pi"].values.tobytes()).hexdigest())
print(sorted({"complete", "step"} & set(compiled)))
"""


@pytest.mark.slow
def test_the_draws_are_the_same_whoever_compiles(run_alone, monkeypatch, tmp_path):
    def run(cores):
        monkeypatch.setenv("NUMBA_NUM_THREADS", cores)
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / cores))
        return run_alone(FITS)

    *draws, compiled = run("1")
    assert compiled == "['complete', 'step']"
    assert run("2") == [*draws, "[]"]
