"""The cache never gives stale code, and no fault of it stops a call."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import float64

import pymc_cvar
from pymc_cvar.kernels.runtime.jit import c_function, entry

INNER = """
from pymc_cvar.kernels.runtime.jit import inner

@inner
def number():
    return {}
"""
ENTRY = """
from pymc_cvar.kernels.runtime.jit import entry
from pymc_cvar.kernels.deep.down.probe_inner import number

@entry
def read():
    return number()
"""
SCRIPT = "from pymc_cvar.kernels.probe import read; print(read(), len(read.stats.cache_hits))"


def test_an_edit_to_an_inner_kernel_in_any_subfolder_reaches_its_cached_caller(tmp_path):
    package = tmp_path / "pymc_cvar"
    source = Path(pymc_cvar.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__", "sets"))
    (package / "__init__.py").write_text("")  # spares each run the import of PyMC
    (package / "kernels" / "probe.py").write_text(ENTRY)
    (folder := package / "kernels" / "deep" / "down").mkdir(parents=True)
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}

    def run(number):
        (folder / "probe_inner.py").write_text(INNER.format(number))
        command = [sys.executable, "-B", "-c", SCRIPT]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split()[-2:]

    # The value, and whether it came from the cache.
    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


def halve(x):
    return x / 2


@pytest.fixture
def saved(monkeypatch, tmp_path):
    """The files of an empty cache."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(halve, "__module__", "pymc_cvar.kernels.runtime")
    return lambda suffix="": sorted(tmp_path.rglob(f"*.nb{suffix or '?'}"))


def as_entry():
    kernel = entry(halve)
    return kernel(3.0), len(kernel.stats.cache_hits)


def as_c_function():
    kernel = c_function(halve, float64(float64))
    return kernel.ctypes(3.0), kernel.cache_hits


@pytest.mark.parametrize("run", [as_entry, as_c_function])
@pytest.mark.parametrize("suffix", ["i", "c"])
@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: b"\0" * 99])
def test_a_damaged_file_is_written_again(saved, run, suffix, damage):
    run()
    [path] = saved(suffix)
    path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(1.5, 0), (1.5, 1)]


@pytest.mark.parametrize("run", [as_entry, as_c_function])
def test_a_full_disk_leaves_no_index_to_other_code(saved, run, monkeypatch):
    def replace(source, destination, real=os.replace):
        if destination.endswith(".nbc"):
            raise OSError(errno.ENOSPC, "No space left on device")
        real(source, destination)

    entry(halve)(np.float32(1))
    saved("i")[0].unlink()  # as good as what a new release of Numba does
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        assert run() == (1.5, 0)
    assert [run(), run()] == [(1.5, 0), (1.5, 1)]


def test_the_files_of_other_digests_go_after_a_day(saved):
    as_entry()
    own = saved()
    old, recent, foreign = (
        own[0].with_name(f"a.b{digest}-1.py313.nbi")
        for digest in ("_" + "0" * 16, "_" + "1" * 16, "")
    )
    for path in (old, recent, foreign):
        path.touch()
    for path in (old, foreign, *own):
        os.utime(path, (0, 0))
    entry(halve)(1)
    assert old not in saved() and {recent, foreign, *own} <= set(saved())


def test_code_that_a_race_left_under_other_arguments_is_not_run(saved):
    assert (entry(halve)(3.0), entry(halve)(3)) == (1.5, 1.5)
    of_float, of_integer = saved("c")
    of_float.write_bytes(of_integer.read_bytes())
    assert [as_entry(), as_entry()] == [(1.5, 0), (1.5, 1)]
