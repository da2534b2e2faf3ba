import base64
import html
import io
import re
import warnings
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_cvar as cvar
from pymc_cvar.guards.phrases import probability_text
from pymc_cvar.report.pictures import draw_pictures
from pymc_cvar.report.study import ROUGH_ERROR

NAMES = ["<b>a</b> & co", "$x_{$"]
MONTHS = pd.date_range("2000-01-01", periods=200, freq="MS")
QUICK = {"errors": "gaussian", "random_seed": 0, "progressbar": False}


def related(names=("a", "b")):
    """a = 2b in the long run, and only a adjusts: a gap halves in log 0.5 / log 0.7 = 1.9 rows."""
    levels = cvar.simulate([-0.3, 0.0], [1, -2], mu=[0.6, 0.3], n_obs=200, random_seed=0)
    return pd.DataFrame(levels.to_numpy(), MONTHS, list(names))


def noise():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), MONTHS, ["a", "b"])


def said(analysis):
    return " ".join(str(analysis).split())


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.source = [], path.read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    @property
    def pictures(self):
        return {
            attributes["alt"]: attributes["src"] for tag, attributes in self.tags if tag == "img"
        }

    @property
    def calls(self):
        return html.unescape(re.findall(r"<pre>(.*?)</pre>", self.source, re.DOTALL)[-1])


@pytest.fixture(scope="module")
def analysis():
    return cvar.analyze(related(NAMES), random_seed=0, progressbar=False)


@pytest.fixture(scope="module")
def page(analysis, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "page.html"
    before = plt.get_fignums()
    analysis.to_html(path)
    assert plt.get_fignums() == before
    return Page(path)


def test_the_defaults_are_the_best_methods_and_find_the_truth(analysis):
    assert analysis.lags == 1 and analysis.ranks.best == 1
    assert "log_volatility" in analysis.idata.posterior
    assert "shrinkage prior" in said(analysis)
    beta = analysis.idata.posterior["beta"].squeeze("relation")
    ratio = beta.sel(term=NAMES[1]) / beta.sel(term=NAMES[0])
    assert abs(ratio.median() + 2) < 4 * ratio.std()
    life = analysis.summary.half_life.loc["ec1"]
    assert life["lower"] / 1.3 < np.log(0.5) / np.log(0.7) < 1.3 * life["upper"]
    assert list(analysis.diagnostics.index) == ["autocorrelation", "normality", "arch"]


def test_it_leads_with_the_answer(analysis):
    text = said(analysis)
    assert text.startswith(f"The answer {NAMES[0]} and {NAMES[1]} most probably have 1 long-run")
    assert analysis.summary.equations["ec1"] in text
    assert re.search(r"Half of a gap closes in [\d.]+ months", text)
    assert f"{NAMES[0]} adjusts to it" in text and f"seen in {NAMES[1]}" in text
    assert "The checks found none" in text


def test_it_reports_what_other_assumptions_give(analysis):
    text, data = said(analysis), related(NAMES)
    [stated] = re.findall(r"the reference prior.*?(?:where it|rank 1) has (\d+)%", text)
    reference = cvar.compare_ranks(data, 1, errors="stochastic_volatility", random_seed=1)
    assert abs(int(stated) / 100 - reference.table["probability"][1]) < 3 * ROUGH_ERROR
    assert cvar.compare_ranks(data, 1, prior=cvar.ShrinkagePrior(), random_seed=1).best == 1
    assert "Rank 1 survives Gaussian errors" in text
    rejected = (cvar.trace_test(data, 1)["p_value"] < 0.05).cumprod().sum()
    assert re.search(rf"trace test (also )?picks rank {rejected} ", text)


def test_forecasts_are_those_averaged_over_ranks(analysis):
    xr.testing.assert_equal(analysis.forecast(3), analysis.ranks.forecast(3))


def test_the_page_needs_no_other_file_and_has_every_picture(page):
    assert list(page.pictures) == [
        *("The data", "The number of relations", "Changes", "The spreads"),
        *("The volatility", "The residuals", "The forecast"),
    ]
    for source in page.pictures.values():
        pixels = plt.imread(io.BytesIO(base64.b64decode(source.split("base64,")[1])))
        assert (np.ptp(pixels[..., :3], axis=-1) > 0.2).mean() > 0.001
    assert not [tag for tag, attributes in page.tags if tag in ("script", "link")]
    assert not re.search(r"https?://|url\(", page.source)


def test_the_plots_have_the_weights_of_the_text(monkeypatch):
    analysis, titles = cvar.analyze(related(), **QUICK), []

    def plot(scores, ax):
        titles.append(cvar.plot_spreads(scores, ax=ax)[0].get_title())

    monkeypatch.setattr("pymc_cvar.report.pictures.plot_spreads", plot)
    draw_pictures(analysis.idata, analysis.ranks, None, None)
    assert f"{titles[0]}. " in said(analysis)


def test_no_probability_is_printed_as_a_certainty(page):
    tables = re.findall(r"<table.*?</table>", page.source, re.DOTALL)
    cells = [re.findall(r"<td>(.*?)</td>", t) for t in tables if re.search("p_value|this an", t)]
    assert len(cells) == 3 and "&lt;0.001" in cells[0] and "&lt;0.001" in cells[1]
    assert not {"0", "0.000", "1.000"} & {cell for table in cells for cell in table}


def test_names_stay_text(analysis, page):
    for source in (page.source, analysis._repr_html_()):
        assert "<b>" not in source and "&lt;b&gt;a&lt;/b&gt; &amp; co" in source


def test_the_calls_on_the_page_reproduce_it(analysis, page):
    namespace = {"data": related(NAMES)}
    exec(page.calls, namespace)
    pd.testing.assert_frame_equal(namespace["ranks"].table, analysis.ranks.table)
    pd.testing.assert_frame_equal(namespace["summary"].beta, analysis.summary.beta)
    pd.testing.assert_frame_equal(namespace["diagnostics"], analysis.diagnostics)
    xr.testing.assert_equal(namespace["paths"], analysis.forecast(12))
    [rough] = [table for title, table in analysis._contents.tables["ranks"] if "each rank" in title]
    rough = rough.map(lambda text: float(text.strip("<>")))
    for column, name in enumerate(["broader", "other_prior", "other_errors"], 1):
        found = namespace[name].table["probability"]
        assert (abs(found - rough.iloc[:, column]) < 3 * ROUGH_ERROR).all()
    for name, place in [("orders", "series"), ("changes", "changes")]:
        found = (
            namespace[name].map(probability_text)
            if name == "orders"
            else namespace[name]._formatted()
        )
        pd.testing.assert_frame_equal(found, analysis._contents.tables[place][0][1])


def test_a_seed_or_a_generator_makes_it_reproducible():
    def run(seed):
        return cvar.analyze(related(), **QUICK | {"random_seed": seed}).summary.beta

    assert run(1).equals(run(1)) and not run(1).equals(run(2))
    assert run(np.random.default_rng(1)).equals(run(np.random.default_rng(1)))


def test_any_keyword_overrides_the_defaults():
    spec = {"prior": cvar.ReferencePrior(g=50), "deterministic": "restricted_trend"}
    analysis = cvar.analyze(related(), 3, **spec, **QUICK)
    direct = cvar.compare_ranks(related(), 3, **spec, **QUICK)
    pd.testing.assert_frame_equal(analysis.ranks.table, direct.table)
    assert "3 lags (as given)" in said(analysis)
    assert re.search(r"(survives|With) the shrinkage prior", said(analysis))


def test_a_prior_without_robust_ranks_gets_gaussian_errors():
    analysis = cvar.analyze(related(), 1, prior=cvar.PaperPrior(), random_seed=0)
    assert "Gaussian errors and the paper's prior" in said(analysis)


def test_one_series_gets_an_answer_about_itself():
    analysis = cvar.analyze(noise()[["a"]].cumsum(), 1, errors=None, random_seed=0)
    assert "a most probably wanders" in said(analysis)
    assert "log_volatility" in analysis.idata.posterior


def test_lags_that_matter_are_chosen():
    changes = noise().to_numpy().copy()
    for row in range(2, len(changes)):
        changes[row] += 0.6 * changes[row - 2]
    assert cvar.analyze(changes.cumsum(axis=0), **QUICK).lags == 3


def test_an_early_break_limits_the_lags_that_are_tried():
    assert cvar.analyze(related(), breaks=[MONTHS[4]], **QUICK).ranks.best == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "rank", "words"),
    [
        (noise().cumsum(), 0, "no long-run relation"),
        (noise().ewm(alpha=0.3, adjust=False).mean(), 2, "stationary, each by itself"),
    ],
)
def test_no_relation_and_full_rank_get_an_answer_and_a_page(data, rank, words, tmp_path):
    analysis = cvar.analyze(data, **QUICK)
    assert analysis.ranks.best == rank and words in said(analysis)
    analysis.to_html(tmp_path / "page.html")
    pictures = Page(tmp_path / "page.html").pictures
    assert ("The spreads" in pictures) == bool(rank) and "The volatility" not in pictures


def test_a_doubt_is_warned_of_once_and_comes_with_its_cure():
    walks = 100 + noise().cumsum()
    walks.loc["2008-06-01", "a"] = 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        text = said(cvar.analyze(walks, 1, **QUICK))
    assert sum("moves wildly" in str(warning.message) for warning in caught) == 1
    assert "moves wildly at 2008-06-01" in text
    assert re.search(r'do not follow the assumed law .*? Use errors="', text)


def test_a_rank_that_other_errors_overturn_is_doubted():
    walks = 100 + noise().cumsum()
    walks.loc["2008-06-01", "a"] = 0
    analysis = cvar.analyze(walks, 1, errors="student", random_seed=0)
    assert analysis.ranks.best == 0 and "Rank 0 does not survive Gaussian errors" in said(analysis)


@pytest.mark.slow
def test_exogenous_series_need_their_future_for_a_forecast_only(tmp_path):
    oil = pd.Series(np.random.default_rng(1).normal(size=200), MONTHS, name="oil")
    spec = {"exog": oil, "breaks": [MONTHS[90]], "rank_prior": {1: 1}}
    analysis = cvar.analyze(related(), 1, **spec, **QUICK)
    analysis.to_html(tmp_path / "without.html")
    assert "The forecast" not in Page(tmp_path / "without.html").pictures
    analysis.to_html(tmp_path / "with.html", exog=np.zeros(3))
    namespace = {"data": related(), "exog": oil, "future_exog": np.zeros(3)}
    with pytest.warns(UserWarning, match="inexact with exog and breaks"):
        exec(Page(tmp_path / "with.html").calls, namespace)
    xr.testing.assert_equal(namespace["paths"], analysis.forecast(3, exog=np.zeros(3)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"erors": "student"}, "Did you mean 'errors'"), ({"lags": 0}, "lags must be at least 1")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        cvar.analyze(related(), **arguments)
