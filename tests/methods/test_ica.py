import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import pearsonr

from erpbench import Subject, UnsupportedError
from erpbench.testing import example, parametrize_with_checks
from erpbench_methods.ica import IcaMulti, IcaSingle, unmixing
from erpbench_methods.ica.unmixing import unmix, whiten
from erpbench_methods.woody import CrossCorrelation

ALGORITHMS = ["picard", "infomax", "fastica", "amica"]


@parametrize_with_checks([IcaSingle(), IcaMulti()])
def test_contract(method, check):
    check(method)


def mixture():
    """Two heavy-tailed sources and a light-tailed one, in five channels."""
    rng = np.random.default_rng(0)
    sources = np.vstack([rng.laplace(size=(2, 2000)), rng.uniform(-1, 1, 2000)])
    return sources, rng.normal(size=(5, 3)) @ sources


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_known_sources_are_recovered(algorithm):
    if algorithm == "amica":
        pytest.importorskip("jamica")
    sources, mixed = mixture()
    ica = unmix(mixed, algorithm, 32, 500, 1e-3, 0)
    assert ica.converged
    assert ica.unmixing.shape == (3, 5)
    assert np.abs(np.corrcoef(sources, ica.unmixing @ mixed)[:3, 3:]).max(axis=1).min() > 0.99
    np.testing.assert_allclose(ica.mixing @ ica.unmixing @ mixed, mixed, atol=1e-8)
    assert not unmix(mixed, algorithm, 32, 2, 1e-3, 0).converged


@pytest.mark.parametrize(("tolerance", "error"), [(1e-3, 5e-3), (1e-7, 1e-6)])
@pytest.mark.parametrize("seed", [100, 101, 102])
def test_picard_finds_what_its_authors_package_finds(seed, tolerance, error):
    theirs = pytest.importorskip("picard").picard
    rng = np.random.default_rng(seed)
    sources = np.vstack([rng.laplace(size=(5, 9000)), rng.uniform(-1, 1, (3, 9000))])
    white, _ = whiten(rng.normal(size=(8, 8)) @ sources, 32)
    options = {"ortho": False, "extended": True, "whiten": False, "centering": False}
    expected = theirs(white, **options, tol=tolerance, random_state=seed)[1]
    found = unmixing.ALGORITHMS["picard"](white, 500, tolerance, seed)
    matched = np.abs(found @ np.linalg.inv(expected))  # sources have no order, and no sign
    np.testing.assert_allclose(matched[matched.argmax(axis=0)], np.eye(8), atol=error)


@given(st.integers(1, 6), st.integers(0, 100), st.sampled_from([1e-6, 1, 1e4]))
def test_whitening_finds_the_rank_at_any_scale(rank, seed, scale):
    rng = np.random.default_rng(seed)
    data = scale * (rng.normal(size=(8, rank)) @ rng.normal(size=(rank, 500)) + 3)
    white, _ = whiten(data, 32)
    np.testing.assert_allclose(white @ white.T / 500, np.eye(rank), atol=1e-6)
    np.testing.assert_allclose(whiten(-data[::-1], 32)[0], white, atol=1e-6)


def test_few_samples_limit_the_components():
    assert len(whiten(np.random.default_rng(0).normal(size=(30, 125)), 32)[0]) == 5


@pytest.mark.parametrize("method", [IcaSingle(), IcaMulti()], ids=lambda method: method.name)
def test_a_large_artefact_that_defeats_cross_correlation_is_removed(method):
    case = example()
    target, rng = case.subject.target, np.random.default_rng(1)
    when = rng.uniform(0, 900, (len(target), 1))
    bursts = rng.choice([-300, 300], when.shape) * np.exp(-(((target.times_ms - when) / 60) ** 2))
    data = target.data_uv.copy()
    data[:, np.abs(case.context.template.data_uv).max(axis=1).argsort()[2]] += bursts
    subject = Subject("s", replace(target, data_uv=data))

    def error(method):
        latency_ms = method.estimate(subject, case.context).trial_latency_ms
        return np.abs(latency_ms - case.latency_ms).mean()

    assert error(method) < 10 < 30 < error(CrossCorrelation())


def test_selection_is_pearsons_test_whatever_the_signs():
    case, rng = example(), np.random.default_rng(0)
    template = case.context.template
    scalp = template.data_uv[:, np.abs(template.times_ms - template.peak_ms).argmin()]
    maps = scalp[:, None] + rng.normal(size=(8, 40)) * np.linspace(0.1, 4, 40)
    r, p = np.transpose([pearsonr(one, scalp) for one in maps.T])
    expected = np.flatnonzero((r > 0) & (p < 0.01))
    assert 5 < len(expected) < 35
    signs = rng.choice([-1, 1], 40)
    ica = unmixing.Decomposition(np.outer(signs, scalp), maps * signs, True)
    assert IcaMulti()._select(ica, case.subject, case.context).tolist() == expected.tolist()


def test_both_methods_share_one_fit_for_equal_settings(monkeypatch):
    calls, fit = [], unmixing.ALGORITHMS["picard"]
    monkeypatch.setitem(unmixing.ALGORITHMS, "picard", lambda *a: calls.append(a[-1]) or fit(*a))
    case = example(n_trials=10)
    for method in (IcaSingle(), IcaMulti(alpha=0.05), IcaMulti(seed=7)):
        method.estimate(case.subject, case.context)
    assert calls == [0, 7]


def test_failures_are_flagged():
    case = example(n_trials=10)
    early = IcaSingle(max_iter=1).estimate(case.subject, case.context)
    assert early.flag == "ICA did not converge in 1 iterations"
    empty = IcaMulti(alpha=1e-300).estimate(case.subject, case.context)
    assert empty.flag == "no component matches the template"
    assert np.isnan(empty.trial_latency_ms).all()


def test_what_cannot_run_says_why(monkeypatch):
    one, two = example(channels=["Pz"]), example(channels=["Pz", "Cz"])
    with pytest.raises(UnsupportedError, match="at least 2 channels; the data have 1"):
        IcaSingle().estimate(one.subject, one.context)
    with pytest.raises(UnsupportedError, match="at least 3 channels; the data have 2"):
        IcaMulti().estimate(two.subject, two.context)
    monkeypatch.setitem(sys.modules, "jamica", None)
    with pytest.raises(UnsupportedError, match="with its amica extra"):
        IcaSingle(algorithm="amica").estimate(two.subject, two.context)
