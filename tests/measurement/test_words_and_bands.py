"""The sentences and bands of the report of ``measure``.

Numbers are checked against the data that went in. Verdicts are checked on either side of their
threshold, by replacing columns of the stored tables.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from erpbench import Trials, report
from erpbench.report.common.looks import display_name
from erpbench.report.measure.findings import opening, verdict
from erpbench.report.measure.view import MeasureView

AGES = [20, 35, 40, 62, 70, 75]


@pytest.fixture(scope="module")
def subjects(make):
    """Mean latencies rise from 360 to 460 ms, and ``hard`` targets are 40 ms later and larger."""

    def later(data):
        data[1:24:2] = 1.3 * np.roll(data[1:24:2], 4, axis=-1)

    made = {}
    for k in range(6):
        own = make(f"s{k}", 340 + 20 * k, change=later, load=["easy", "hard"] * 24)
        table = own.metadata.assign(rt_ms=own.metadata["rt_ms"] + [0, 40] * 24)
        made[f"s{k}"] = Trials(own.data_uv, own.times_ms, own.channels, table)
    return made


@pytest.fixture(scope="module")
def results(subjects, measure, tmp_path_factory):
    people = pd.DataFrame({"subject": list(subjects), "age": AGES})
    return measure(
        subjects,
        methods="peak,area50,mean_amplitude,xcorr,gam",
        by="load",
        participants=people,
        covariate="age",
        shifts=True,
        jobs=1,
        out=tmp_path_factory.mktemp("words"),
    )


def said(results, methods=None, **changes):
    """Return the findings, with columns replaced as in ``effects={"p": 0.2}``."""
    view = MeasureView(results, methods)
    for name, columns in changes.items():
        view._tables[name] = view.table(name).assign(**columns)
    page = opening([view])
    return " ".join([*page.finding, *page.cautions, *verdict(view)])


def at_pz(subjects, rows):
    return np.array([own.at(["Pz"])[rows].mean(axis=0) for own in subjects.values()])


def band(collection):
    corners = pd.DataFrame(collection.get_paths()[0].vertices).groupby(0)[1]
    return corners.min().to_numpy(), corners.max().to_numpy()


def bars(ax):
    """Return each row's label, and the ends of its horizontal bar with the point on it."""
    labels = [label.get_text() for label in ax.get_yticklabels()]
    found = {}
    for bar, point in zip(ax.lines[2::3], ax.lines[3::3], strict=False):
        if len(point.get_xdata()) == 1:
            found[labels[int(bar.get_ydata()[0])]] = [*point.get_xdata(), *bar.get_xdata()]
    return found


def test_an_effect_has_the_size_sign_and_interval_of_a_paired_t_test(subjects, results):
    window = subjects["s0"].samples(MeasureView(results).component.window_ms)
    waves = {
        load: at_pz(subjects, slice(k, 24, 2)) - at_pz(subjects, slice(24 + k, 48, 2))
        for k, load in enumerate(["easy", "hard"])
    }
    apart = (waves["hard"] - waves["easy"])[:, window].mean(axis=1)
    test = stats.ttest_1samp(apart, 0)
    low, high = test.confidence_interval()
    hard, easy = (waves[load][:, window].mean(axis=1) for load in ("hard", "easy"))
    assert (
        f"Mean amplitude was {apart.mean():.2f} µV more positive in hard ({hard.mean():.2f} µV, SD "
        f"{hard.std(ddof=1):.2f}) than in easy ({easy.mean():.2f}, SD {easy.std(ddof=1):.2f}): "
        f"t(5) = {test.statistic:.2f}, p < 0.001, dz = {apart.mean() / apart.std(ddof=1):.2f}."
    ) in said(results)
    drawn = bars(report.effect_sizes(results, "amplitude_uv").axes[0])
    assert_allclose(drawn["Mean amplitude"], [apart.mean(), low, high], atol=1e-4)


def test_a_negative_effect_is_turned(results):
    text = said(results, effects={"estimate": -30.0, "p": 0.01})
    assert "was 30.0 ms earlier in hard" in text
    assert "was 30.00 µV more negative in hard" in text


@pytest.mark.parametrize(("p", "found"), [(0.049, True), (0.051, False)])
def test_an_effect_is_claimed_below_005(results, p, found):
    text = said(results, effects={"p": p})
    assert ("later in hard" in text) == found
    assert ("did not differ reliably between hard" in text) != found


def test_only_a_primary_test_makes_a_claim(results):
    text = said(results, effects={"p": lambda table: np.where(table["primary"], 0.5, 1e-6)})
    assert text.count("did not differ reliably") == 2
    assert "later" not in text


def test_disagreement_is_said_once_and_only_if_an_estimate_is_outside_the_interval(results):
    assert "disagree on" not in said(results, effects={"low": -1e3, "high": 1e3})
    assert said(results, effects={"low": 0, "high": 0}).count("Methods disagree on") == 1


@pytest.mark.parametrize(("low", "works"), [(0.21, True), (0.19, False)])
def test_a_method_must_beat_what_the_standards_give(results, low, works):
    none = {"low": -1.0}
    shifts = {"low": low, "high": 0.9, "null_r": 0.2}
    text = said(results, ["xcorr"], shifts=shifts, reaction_times=none, reliability=none)
    assert ("latencies, Cross-correlation is supported by hidden shifts." in text) == works
    assert ("no method is shown to work" in text) != works


def test_the_line_of_a_covariate_is_that_of_least_squares(results):
    points, line = report.against_covariate(results, methods=["peak"]).axes[0].lines
    assert list(points.get_xdata()) == AGES
    fit = np.polyfit(AGES, points.get_ydata(), 1)
    assert_allclose(line.get_ydata(), np.polyval(fit, line.get_xdata()), rtol=1e-6)


def test_the_bands_of_conditions_are_one_standard_error_within_subjects(subjects, results):
    easy, hard = (
        at_pz(subjects, slice(k, 24, 2)) - at_pz(subjects, slice(24 + k, 48, 2)) for k in (0, 1)
    )
    low, high = band(report.condition_waveforms(results).axes[0].collections[1])
    assert_allclose((low + high) / 2, hard.mean(axis=0), atol=1e-3)
    assert_allclose((high - low) / 2, stats.sem(hard - easy) / np.sqrt(2), atol=1e-3)


def test_the_band_of_a_smooth_holds_95_percent(results):
    figure = report.gam_smooths(results, subjects="s0")
    curves = figure.table.set_index("curve").iloc[:, 2:].astype(float)
    half = stats.norm.ppf(0.975) * curves.loc["se"]
    expected = curves.loc["smooth"] - half, curves.loc["smooth"] + half
    assert_allclose(band(figure.axes[0].collections[1]), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("draw", "name", "column"),
    [
        ("reaction_time_correlations", "reaction_times", "r"),
        ("hidden_shifts", "shifts", "r"),
        ("split_half_reliability", "reliability", "reliability"),
    ],
)
def test_each_method_is_drawn_with_its_own_interval(results, draw, name, column):
    table = results.table(name).dropna(subset=column)
    table = table[table["measure"] == "latency_ms"] if "measure" in table else table
    drawn = bars(getattr(report, draw)(results).axes[0])
    drawn = {label.removesuffix(" (subjects)"): values for label, values in drawn.items()}
    assert len(table)
    for _, row in table.iterrows():
        assert_allclose(
            drawn[display_name(row["method"])], row[[column, "low", "high"]].astype(float)
        )
