import logging

import numpy as np
import pytest
from numba import njit

from pymc_cvar.inference.progress import progress_bar
from pymc_cvar.kernels.runtime import notice
from pymc_cvar.kernels.runtime.jit import entry, inner


@inner
def halve(x):
    return x / 2


def quarter(x):
    return halve(halve(x))


@pytest.fixture
def lines(caplog, monkeypatch, tmp_path):
    """What has been said in a process that begins now, with an empty cache."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(notice, "_said", False)
    caplog.set_level(logging.INFO, "pymc")
    return lambda: [line for line in caplog.messages if "Compiling" in line]


def test_compiling_is_announced_once_and_loading_never(lines):
    assert (entry(quarter)(1.0), entry(quarter)(np.float32(2))) == (0.25, 0.5)
    assert len(lines()) == 1
    notice._said = False
    assert entry(quarter)(1.0) == 0.25
    assert len(lines()) == 1


def test_without_a_progress_bar_compiling_is_quiet(lines):
    @notice.follows_progressbar
    def call(x, *, progressbar=True):
        with progress_bar("Within", 1, False):
            return entry(quarter)(x)

    call(1.0, progressbar=False)
    assert not lines()
    call(np.float32(1))
    assert len(lines()) == 1


def test_an_inner_kernel_gets_no_machine_code_of_its_own(lines):
    entry(quarter)(1.0)
    compiled = halve.overloads[halve.signatures[0]]
    assert compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name) == 0


def shuffle(table, counts, flags, back):
    """Elements and views, from either end, with values of the array's type and of others."""
    for i in range(len(table)):
        for j in range(table.shape[1]):
            table[i, j] += table[back - i, j - 1] ** 2 / (counts[j] - 7) + table[i][-1]
            counts[back - j] = (i - j) % 3 + 7 // (j + 2)
            flags[i] = flags[i - 1] != (table[i, j] > 0)
    table[0, -1] = counts[-1]


inner_shuffle = inner(shuffle)


@pytest.mark.parametrize("view", [np.asarray, np.transpose, lambda x: x[::-1, 1:]])
def test_an_inner_kernel_indexes_and_adds_as_python_does(view):
    def arguments():
        table = view(np.random.default_rng(0).normal(size=(4, 4)))
        return table, np.arange(8, dtype=np.int32)[::2], np.zeros(4, bool), -1

    compiled, expected = arguments(), arguments()
    njit(lambda *arrays: inner_shuffle(*arrays))(*compiled)
    shuffle(*expected)
    for ours, theirs in zip(compiled, expected, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-12)
