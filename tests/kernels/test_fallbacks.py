"""What the kernels do without the private parts of Numba, and without its compiler."""

import pytest

REMOVED = [
    "numba.core.ccallback.CFunc.enable_caching",
    "numba.core.codegen.JITCodeLibrary",
    "numba.core.codegen.JITCPUCodegen",
    "numba.core.compiler.Compiler",
    "numba.core.cpu.CPUTargetOptions",
    "numba.core.lowering.Lower.lower_binop",
    "numba.core.typed_passes.NopythonRewrites",
    "numba.core.typing.templates.AttributeTemplate",
    "numba.core.untyped_passes.InlineClosureLikes",
]
# Numba itself needs these names, so each is gone only while our own modules are imported.
WITHOUT = """
import contextlib, pkgutil, sys, numba, numba.core.ccallback

@contextlib.contextmanager
def without(path):
    owner, _, name = path.rpartition(".")
    owner = pkgutil.resolve_name(owner)
    value = getattr(owner, name)
    delattr(owner, name)
    for module in [m for m in sys.modules if m.startswith("pymc_cvar.kernels")]:
        del sys.modules[module]
    yield
    setattr(owner, name, value)
"""
SMALL = f"""
for path in {REMOVED}:
    with without(path):
        from pymc_cvar.kernels.runtime import jit
    assert jit.pipelines is None, path

import numpy as np
from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.linalg import multiply
from pymc_cvar.kernels.runtime.simd import as_simd, simd_zeros
from pymc_cvar.kernels.runtime.stream import make_stream

class Room(Bundle):
    lanes: np.ndarray
    out: np.ndarray

@jit.simd_entry
def square(room, stream):
    multiply(as_simd(room.lanes), as_simd(room.lanes), as_simd(room.out))
    return stream.generator.random()

room = Room(simd_zeros(1, 2), simd_zeros(1, 1))
room.lanes[0, :, 5] = 3, 4
assert square(room, make_stream(np.random.default_rng(0))) == np.random.default_rng(0).random()
print(room.out[0, 0, 4:7], jit.c_function(lambda x: x / 2, numba.f8(numba.f8)).ctypes(3.0))
"""
FITS = """
del sys.modules["pymc_cvar"]
with {}:
    import pymc_cvar.kernels.runtime.jit as jit
import pymc_cvar as cvar
print(jit.pipelines is None)
for errors in ("gaussian", "student"):
    data = cvar.load_data("treasury").iloc[-100:, :3]
    idata = cvar.fit(data, 1, errors=errors, draws=20, random_seed=0, progressbar=False)
    print(float(abs(idata.posterior["Pi"]).mean()))
"""


def test_small_kernels_run_whichever_private_name_is_gone(run_alone, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert run_alone(WITHOUT + SMALL) == ["[ 0. 25.  0.] 1.5"]


@pytest.mark.slow
def test_whole_fits_are_the_same_without_the_private_names(run_alone, monkeypatch, tmp_path):
    usual = run_alone(WITHOUT + FITS.format("contextlib.nullcontext()"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    public = run_alone(WITHOUT + FITS.format(f"without({REMOVED[0]!r})"))
    assert (usual[0], public[0]) == ("False", "True")
    assert list(map(float, public[1:])) == pytest.approx(list(map(float, usual[1:])))


@pytest.mark.slow
def test_without_the_compiler_the_package_imports_and_a_fit_names_the_cause(run_alone, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    [message] = run_alone(
        "del sys.modules['pymc_cvar']; import pymc_cvar as cvar\n"
        "try: cvar.fit(cvar.load_data('treasury'), 1, progressbar=False)\n"
        "except RuntimeError as error: print(error)"
    )
    assert "NUMBA_DISABLE_JIT" in message and "Unset" in message
