"""How measures differ between subjects: with a covariate, by group, and as predictors."""

import warnings
from collections.abc import Container, Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..stats.anova import FTest, welch_f
from ..stats.inference import t_test, varies
from .measures import UNTESTED_JITTER, is_jitter
from .participants import ParticipantTable

_MIN_SUBJECTS = 3
_KEYS = ["method", "measure"]


def _pairs(measures: pd.DataFrame, other: pd.DataFrame) -> Iterator[tuple[Any, Any, Any]]:
    """Yield (column, method, measure), and that measure and column where both are known."""
    other = other.reindex(measures.index)
    for name, column in other.items():
        for key in measures.columns:
            known = measures[key].notna() & column.notna()
            yield (name, *key), measures[key][known].to_numpy(), column[known].to_numpy()


def regressions(measures: pd.DataFrame, covariates: pd.DataFrame) -> pd.DataFrame:
    """Fit a line to each measure against each covariate."""
    rows = []
    for keys, y, x in _pairs(measures, covariates):
        line = [np.nan] * 6
        if len(y) >= _MIN_SUBJECTS and varies(x) and varies(y):
            fit = stats.linregress(x, y)
            reach = stats.t.ppf(0.975, len(y) - 2) * fit.stderr
            rmse = np.sqrt(np.mean((y - fit.intercept - fit.slope * x) ** 2))
            test = [fit.slope - reach, fit.slope + reach, fit.pvalue]
            if is_jitter(keys[-1]):
                test = [np.nan] * 3
            line = [fit.slope, *test, fit.intercept, rmse]
        rows.append((*keys, len(y), *line))
    columns = ["covariate", *_KEYS, "n", "slope", "low", "high", "p", "intercept", "rmse"]
    return pd.DataFrame(rows, columns=columns)


def anovas(
    measures: pd.DataFrame,
    groups: pd.DataFrame,
    unequal: Container[str] = (),
    unbiased: Container[str] = (),
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return Welch's one-way ANOVAs, and his t tests of all pairs with Bonferroni's correction.

    Groupings with ``unequal`` numbers of trials are tested only on ``unbiased`` methods' means.
    """
    tests, contrasts = [], []
    for keys, y, labels in _pairs(measures, groups):
        column, method, measure = keys
        is_mean = method in unbiased and measure == "amplitude_uv"
        is_fair = not is_jitter(measure) and (is_mean or column not in unequal)
        parts = {label: y[labels == label] for label in sorted(set(labels))}
        scores = [own[:, None] for own in parts.values()]
        test = welch_f(scores, between=True) if is_fair and len(parts) > 1 else FTest()
        within = sum(len(own) * own.var() for own in parts.values())
        eta_squared = 1 - within / (len(y) * y.var()) if varies(y) else np.nan
        tests.append((*keys, len(y), *test[:4], eta_squared))
        pairs = list(combinations(parts, 2))
        for a, b in pairs:
            t = t_test([parts[a], parts[b]], [1, -1])
            result = t.estimate / t.se, t.df, np.minimum(len(pairs) * t.interval.p, 1)
            means = parts[a].mean(), parts[b].mean()
            contrasts.append((*keys, a, b, *means, *(result if is_fair else [np.nan] * 3)))
    of_tests = ["group", *_KEYS, "n", "df_groups", "df_error", "f", "p", "eta_squared"]
    of_contrasts = ["group", *_KEYS, "a", "b", "mean_a", "mean_b", "t", "df", "p_bonferroni"]
    return pd.DataFrame(tests, columns=of_tests), pd.DataFrame(contrasts, columns=of_contrasts)


def deviances(measures: pd.DataFrame, participants: ParticipantTable) -> pd.DataFrame:
    """Predict group and score from each measure alone, in binomial models (Meulman et al. 2023).

    All measures of one method are fitted on the same subjects, so that their deviances compare.
    """
    rows = []
    for outcome, counts in _outcomes(participants):
        for label in measures.columns.unique("method"):
            own: Any = measures[label]
            own = own.reindex(counts.index).dropna(axis=1, how="all").dropna()
            for name, x in own.items():
                fit = _binomial(x.to_numpy(), counts.loc[own.index].to_numpy(dtype=float))
                if is_jitter(name):
                    fit = fit[0], np.nan, np.nan, np.nan, fit[4], fit[5] or UNTESTED_JITTER
                rows.append((outcome, label, name, len(own), *fit))
    columns = ["outcome", *_KEYS, "n", "estimate", "se", "z", "p", "deviance_explained", "flag"]
    return pd.DataFrame(rows, columns=columns)


def _outcomes(participants: ParticipantTable) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each outcome's name, and every subject's successes and failures."""
    for name, labels in participants.groups.items():
        for a, b in combinations(sorted(labels.dropna().unique()), 2):
            own = labels[labels.isin([a, b])]
            yield f"{name}: {b} against {a}", pd.DataFrame({"yes": own == b, "no": own == a})
    if participants.score.shape[1]:
        correct, total = (column for _, column in participants.score.dropna().items())
        counts = pd.DataFrame({"yes": correct, "no": total - correct})
        yield f"{correct.name} of {total.name}", counts


def _binomial(x: Any, counts: Any) -> tuple[float, float, float, float, float, str]:
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    nan = np.nan
    if len(x) < _MIN_SUBJECTS or not (varies(x) and varies(counts[:, 0] / counts.sum(axis=1))):
        return nan, nan, nan, nan, nan, "too few subjects, or no variation"
    yes, no = x[counts[:, 0] > 0], x[counts[:, 1] > 0]
    separated = yes.min() >= no.max() or no.min() >= yes.max()
    design = np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()])
    with warnings.catch_warnings(action="ignore"):  # of separation, which is flagged
        fit = GLM(counts, design, family=Binomial()).fit()
        explained = 1 - fit.deviance / fit.null_deviance
    if separated:
        return nan, nan, nan, nan, explained, "separates the outcomes, so the slope is infinite"
    estimate, se = fit.params[1] / x.std(), fit.bse[1] / x.std()
    flag = "" if fit.converged else "did not converge"
    return estimate, se, fit.tvalues[1], fit.pvalues[1], explained, flag
