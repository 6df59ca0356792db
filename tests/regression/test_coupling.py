import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from erpbench import InputError, Trials
from erpbench.regression.coupling import analyse_coupling
from erpbench.stats.coupling import CouplingReader, coupling_tests, window_weights

TIMES = np.arange(-200.0, 1201, 20)
WINDOWS = ((300, 500), (600, 1000), (0, 1200))


def half_sine(centre, width):
    return np.cos(np.pi * ((TIMES - centre) / width).clip(-0.5, 0.5))


def simulate(rng, link, n_subjects=10, n_trials=60, size=6.0):
    """Autoregressive noise and drift, with two amplitudes that correlate by ``link``."""
    subjects = {}
    for name in range(n_subjects):
        noise = lfilter([1], [1, -0.8], rng.normal(0, 3, (n_trials, 50 + len(TIMES))))[:, 50:]
        noise += rng.normal(0, 8, (n_trials, 1)) * TIMES / 1000
        early, late = rng.multivariate_normal([1, 1], [[1, link], [link, 1]], n_trials).T
        data = noise + size * (
            np.outer(late, half_sine(780, 640)) - np.outer(early, half_sine(410, 280))
        )
        data -= data[:, TIMES <= 0].mean(axis=1, keepdims=True)
        metadata = pd.DataFrame({"condition": np.resize(["a", "b"], n_trials)})
        subjects[str(name)] = Trials(data[:, None], TIMES, ("Pz",), metadata)
    return subjects


def outcome(seed, link, **options):
    rng = np.random.default_rng(seed)
    subjects = simulate(rng, link, **options)
    data = {name: trials.data_uv[:, 0] for name, trials in subjects.items()}
    weights = window_weights(subjects["0"], *WINDOWS)
    return coupling_tests(data, TIMES, weights, WINDOWS, 99, rng)["tests"].iloc[0]


def test_the_papers_measures_match_a_direct_computation():
    subjects = simulate(np.random.default_rng(0), 0.5, n_subjects=1)
    result = analyse_coupling(subjects, WINDOWS, "condition", 99, 0)
    data = subjects["0"].data_uv[:, 0]
    early, late, segment = (data[:, (a <= TIMES) & (b >= TIMES)].mean(axis=1) for a, b in WINDOWS)
    rest = [sm.OLS(x, sm.add_constant(segment)).fit().resid for x in (early, late)]
    slopes = sm.OLS(late, sm.add_constant(np.c_[early, segment])).fit().params
    row = result.tests.iloc[0]
    assert result.tests["scope"].tolist() == ["all trials", "a", "b"]
    assert_allclose(row["raw_r"], np.corrcoef(early, late)[0, 1])
    assert_allclose(row["partial_r"], np.corrcoef(*rest)[0, 1])
    assert_allclose(row["coefficient"], slopes[1])

    betas = result.coefficients.query("scope == 'all trials' and 600 <= time_ms <= 1000")
    assert_allclose(betas.query("term == 'early'")["beta"].mean(), -slopes[1] * early.std(ddof=1))
    isolated = result.estimates.query("predictors == 'early' and condition == 'a'")
    assert_allclose(
        isolated.query("600 <= time_ms <= 1000")["estimated_uv"].mean(),
        late.mean() + slopes[1] * (early[::2].mean() - early.mean()),
    )
    for binning, key in (("raw", early), ("subtraction", early - segment)):
        low = result.bins[(result.bins["binning"] == binning) & (result.bins["bin"] == "low")]
        assert_allclose(low["mean"], data[key < np.quantile(key, 1 / 3)].mean(axis=0))


def test_only_the_surrogate_test_holds_its_level_without_coupling():
    results = pd.DataFrame([outcome(seed, 0.0) for seed in range(80)])
    assert (results["coefficient_p"] < 0.05).all()
    assert (results["p"] <= 0.05).mean() < 0.125
    assert 0.4 < results["p"].mean() < 0.6


@pytest.mark.parametrize("link", [0.8, -0.8])
def test_coupling_is_found_with_its_direction(link):
    result = outcome(0, link, n_subjects=30)
    assert result["p"] <= 0.05
    assert np.sign(result["excess"]) == -np.sign(link)  # the early component is negative


@given(st.integers(0, 999))
def test_surrogates_lose_the_coupling_and_keep_the_early_amplitude(seed):
    data = simulate(np.random.default_rng(seed), 0.9, n_subjects=1)["0"].data_uv[:, 0]
    data = data - data.mean(axis=0)
    reader = CouplingReader.fit([data], TIMES, *WINDOWS[:2])
    surrogates = reader.surrogates(data)
    assert abs(reader.coupling(surrogates).mean()) < 1e-6 * abs(reader.coupling(data)).mean()
    assert_allclose(reader.early_amplitude(surrogates), reader.early_amplitude(data), atol=1e-5)


def test_stationary_noise_and_drift_read_as_no_coupling():
    data = simulate(np.random.default_rng(0), 0, n_subjects=1)["0"].data_uv[:, 0]
    reader = CouplingReader.fit([data], TIMES, *WINDOWS[:2])
    form = reader.bins @ reader.form @ reader.bins.T
    lag = np.subtract.outer(TIMES, TIMES)
    for covariance in (np.exp(-abs(lag) / 300), np.cos(lag / 16), np.outer(TIMES, TIMES) / 1e6):
        assert abs(np.sum(form * covariance)) < 1e-6


@pytest.mark.parametrize(
    ("windows", "n_trials", "message"),
    [
        (((300, 700), (600, 1000), (0, 1200)), 30, "early window must end before"),
        (((300, 500), (600, 1500), (0, 1200)), 30, "late window, 600 to 1500 ms, reaches outside"),
        (((300, 500), (600, 1000), (300, 500)), 30, "do not vary independently"),
        (WINDOWS, 12, "channel Pz, a: 6 trials are too few"),
    ],
)
def test_impossible_analyses_are_refused(windows, n_trials, message):
    subjects = simulate(np.random.default_rng(0), 0, n_subjects=1, n_trials=n_trials)
    with pytest.raises(InputError, match=message):
        analyse_coupling(subjects, windows, "condition", 99, 0)
