import ast
import inspect
import types
from pathlib import Path

import pytest

import pymc_cvar as cvar

PACKAGE = Path(cvar.__file__).parent
LAYERS = [
    *("data", "conjugate", "kernels", "results", "model"),
    *("sampling", "analysis", "selection", "batch", "plots"),
]
# Released names. Add to this list; never take from it.
PUBLIC = """
    CVAR AdaptiveMetropolisCVAR MixtureMetropolisCVAR SubspaceMetropolisCVAR GibbsSigma GibbsB
    ReferencePrior PaperPrior ConjugatePrior Restriction RankComparison fit recover
    compare_ranks compare_lags compare_restrictions log_evidence
    forecast irf fevd summary spreads half_life common_trends historical_decomposition roots
    renormalize add_groups rolling_ranks screen backtest
    plot_ranks plot_forecast plot_irf plot_spreads plot_rolling_ranks simulate load_data
"""


def imports(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"a relative import in {path.name}"
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_the_layers_are_the_folders():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    used = {".".join(parts[1:2]) for parts in imports(layer) if parts[0] == "pymc_cvar"}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_arviz_and_pytensor_stay_in_their_layers():
    def users(*libraries):
        return {layer for layer in LAYERS if any(parts[0] in libraries for parts in imports(layer))}

    assert users("arviz", "arviz_stats", "arviz_base") == {"results"}
    assert users("pytensor", "nutpie") == {"model"}


def test_nothing_is_public_by_accident():
    names = {
        n for n, v in vars(cvar).items() if n[0] != "_" and not isinstance(v, types.ModuleType)
    }
    assert names == set(cvar.__all__) == set(PUBLIC.split())


@pytest.mark.parametrize("name", cvar.__all__)
def test_every_argument_is_documented(name):
    public = getattr(cvar, name)
    arguments = inspect.signature(public.__init__ if inspect.isclass(public) else public).parameters
    own = [a for a in arguments if a not in ("self", "kwargs") and not a.startswith("_")]
    assert public.__doc__
    documented = public.__doc__.partition("Parameters\n")[2]
    assert [argument for argument in own if argument not in documented] == []
