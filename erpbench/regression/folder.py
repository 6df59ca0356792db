"""The tables that ``erpbench rerp`` writes."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.channels import channel_indices, channel_key
from ..core.errors import InputError
from ..engine.folder import ResultsFolder
from ..engine.progress import Tick, untold
from ..io import as_label
from ..stats.tables import long_table, mean_and_se
from .averages import condition_waveforms, fit_errors, pairwise_anovas
from .coupling import Coupling
from .effects import INTERCEPT, SUBJECTS, SUBJECTS_AND_ITEMS
from .fits import StudyFit
from .model import Analyses, Regression
from .study import BASELINE

N_SURROGATES = 999
# The tables that each analysis adds. Those that can refuse their input come before the slow ones.
_TABLES = {
    "window_ms": ("window_tests",),
    "anova": ("anova",),
    "pairwise": ("pairwise_anova",),
    "compare": ("comparison", "comparison_waveforms"),
    "": (
        *("grand_waveforms", "coefficients", "r_squared", "vif", "trial_counts"),
        *("tests", "strongest_effects", "grand_coefficients", "predictions", "curves"),
    ),
    "coupling": tuple(
        f"coupling_{name}"
        for name in ("tests", "subjects", "null", "bins", "coefficients", "estimates")
    ),
    "clusters": ("clusters",),
}
NOTHING_HELD = "(none)"
_QUANTILES = (0.1, 0.5, 0.9)
_MAX_LEVELS = 12
_CURVE_POINTS = 25
_MIDLINE = ("fz", "cz", "pz")


class RerpResults(ResultsFolder):
    """A folder that ``erpbench rerp`` wrote."""

    _command = "rerp"
    _csv = tuple(name for names in _TABLES.values() for name in names)
    _text = (
        *("subject", "channel", "term", "condition", "held", "scope", "formula", "reasons"),
        "effect",
    )


class RegressionTables:
    """The same tables and manifest, made from a fitted model when they are asked for."""

    def __init__(self, model: Regression, channels: Sequence[str] | None = None) -> None:
        midline = [name for name in _MIDLINE if name in map(channel_key, model.channels)]
        wanted = channels or model._analyses.show or midline or model.channels[:3]
        show = dict.fromkeys(
            model.channels[i] for i in channel_indices(model.channels, wanted, "show")
        )
        self._model, self._study = model, model._study
        self._analyses = model._analyses.model_copy(update={"show": tuple(show)})
        has_baseline = BASELINE in model._design.table
        positions = self._study.first.positions.round(5)
        self.manifest: dict[str, Any] = {
            "formula": model.formula,
            "terms": model.terms,
            "whole_terms": self._whole_terms(),
            "item": model._effects.items,
            "between": self._study.between,
            "baseline_predictor_ms": self._study.baseline_ms if has_baseline else None,
            "subjects": model.subjects,
            "channels": list(model.channels),
            "positions": [
                place.tolist() if np.isfinite(place).all() else None for place in positions
            ],
            "epoch_ms": model.times_ms[[0, -1]].tolist(),
            "analyses": self._analyses.model_dump(mode="json"),
            "notes": model.notes,
            "preprocessing": model._preprocessing,
        }

    def all(self, phase: Callable[[str], Tick] = lambda _: untold) -> dict[str, pd.DataFrame]:
        """Return every table that the analyses call for, by the stem of its file."""
        asked = (key for key in _TABLES if not key or getattr(self._analyses, key))
        names = [name for key in asked for name in _TABLES[key]]
        return {name: self.table(name, phase(f"Making {name}.csv")) for name in names}

    def table(self, name: str, tick: Tick = untold) -> pd.DataFrame:
        model, study, own = self._model, self._study, self._analyses
        windows_ms = own.early_ms, own.late_ms
        match name:
            case "tests":
                return model._effects.tests(own.seed, tick)
            case "strongest_effects":
                return model._effects.strongest(own.seed, tick)
            case "clusters":
                return model._effects.clusters(own.seed, tick)
            case "window_tests" if own.window_ms:
                return model.window_tests(own.window_ms, own.region, own.seed)
            case "grand_coefficients":
                return grand_coefficients(model, own.seed)
            case "grand_waveforms":
                keys = ["condition", "channel", "time_ms"]
                return self._each_held(lambda hold: _spread(model.waveforms(own.by, hold), keys))
            case "predictions":
                return _predicted_erps(study)
            case "curves":
                return _curves(model, own)
            case "anova":
                return self._anovas(lambda hold: model.anova(windows_ms, own.by, hold))
            case "pairwise_anova":
                return self._anovas(lambda hold: pairwise_anovas(study, windows_ms, own.by, hold))
            case "comparison" | "comparison_waveforms":
                return self._comparison[name]
            case "coupling_coefficients":
                return _with_anchors(self._coupling.coefficients)
            case "coupling_estimates":
                keys = ["channel", "predictors", "condition", "time_ms"]
                return _spread(self._coupling.estimates, keys)
        source = self._coupling if name.startswith("coupling_") else model
        return getattr(source, name.removeprefix("coupling_"))

    def _whole_terms(self) -> dict[str, dict[str, Any]]:
        """Describe each term: its columns, and the predictors at whose zero it is the effect."""
        study, terms = self._study, self._model._design.whole_terms

        def moderators(columns: list[int], own: list[str]) -> list[str]:
            # A within-subject term is averaged over the between-subject predictors.
            averaged = study.between if columns[0] in study.within else []
            higher = (names for _, names in terms.values() if set(own) < set(names))
            others = (name for names in higher for name in names if name not in (*own, *averaged))
            return list(dict.fromkeys(others))

        return {
            term: {
                "columns": [self._model.terms[column] for column in columns],
                "predictors": names,
                "moderators": moderators(columns, names),
            }
            for term, (columns, names) in terms.items()
            if names
        }

    def _each_held(self, make: Callable[[list[str]], pd.DataFrame]) -> pd.DataFrame:
        """Make a table with nothing ``held``, and then with each predictor in turn."""
        parts = [make([]).assign(held=NOTHING_HELD)]
        parts += [make([name]).assign(held=name) for name in self._analyses.hold]
        return pd.concat(parts)

    def _anovas(self, make: Callable[[list[str]], pd.DataFrame]) -> pd.DataFrame:
        table = self._each_held(make)
        return table[(table["held"] == NOTHING_HELD) | (table["data"] == "estimated")]

    @cached_property
    def _comparison(self) -> dict[str, pd.DataFrame]:
        by, sizes, waves = self._analyses.by, [], []
        for rival in self._model._rivals(self._analyses.compare):
            sizes.append(fit_errors(rival, by, slice(None)))
            keys = ["formula", "condition", "channel", "time_ms"]
            own = condition_waveforms(rival, by, ()).assign(formula=rival.design.formula)
            waves.append(_spread(own[[*keys, "residual_uv"]], keys))
        return {"comparison": pd.concat(sizes), "comparison_waveforms": pd.concat(waves)}

    @cached_property
    def _coupling(self) -> Coupling:
        own = self._analyses
        found = self._model.coupling(
            own.show, own.early_ms, own.late_ms, by=own.by, n_surrogates=N_SURROGATES, seed=own.seed
        )
        self._model.notes += [note for note in found.notes if note not in self._model.notes]
        self.manifest["coupling_notes"] = found.notes
        return found


def grand_coefficients(model: Regression, seed: int) -> pd.DataFrame:
    """Return each coefficient's ``mean`` and ``se``, and what that error is ``over``.

    A lone subject keeps its own. ``anchored`` and ``anchored_se`` are those of the coefficient plus
    the intercept, over subjects.
    """
    study, fits = model._study, list(model._study.subjects.values())
    betas = np.array([fit.beta for fit in fits])
    mean, se = mean_and_se(betas) if len(fits) > 1 else (betas[0], fits[0].se)
    n, over = np.sum(~np.isnan(betas), axis=0), dict.fromkeys(model.terms, SUBJECTS)
    for column, term in enumerate(model.terms):
        if len(fits) > 1 and (found := model._effects.coefficient(column, seed)):
            if column not in study.within:
                mean[column], n[column] = found[0], n.max(axis=0)
            if column not in study.within or found[2] == SUBJECTS_AND_ITEMS:
                se[column], over[term] = found[1:]
    values = {"mean": mean, "se": se, "n": n}
    if INTERCEPT in model.terms:
        index = model.terms.index(INTERCEPT)
        sums = betas + betas[:, [index]]
        sums[:, index] = betas[:, index]
        values["anchored"], values["anchored_se"] = mean_and_se(sums)
    axes = {"channel": model.channels, "time_ms": model.times_ms, "term": model.terms}
    table = long_table(axes, **{name: np.moveaxis(own, 0, -1) for name, own in values.items()})
    return table.assign(over=np.resize(list(over.values()), len(table)))


def _with_anchors(betas: pd.DataFrame) -> pd.DataFrame:
    """Summarise the coupling's coefficients over subjects, as they are and plus the intercept."""
    point, is_intercept = ["channel", "scope", "time_ms"], betas["term"] == INTERCEPT
    fits = betas.assign(beta=betas["beta"].where(is_intercept))
    intercept = fits.groupby(["subject", *point], observed=True)["beta"].transform("max")
    betas = betas.assign(anchored=betas["beta"].mask(is_intercept, 0) + intercept)
    summary = betas.groupby([*point, "term"], sort=False, observed=True).agg(
        mean=("beta", "mean"),
        se=("beta", "sem"),
        n=("beta", "count"),
        anchored=("anchored", "mean"),
        anchored_se=("anchored", "sem"),
    )
    return summary.reset_index()


def _spread(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the mean and standard error over subjects of each ``*_uv`` column."""
    columns = [name for name in table.columns if name.endswith("_uv")]
    groups = table.groupby(keys, sort=False, observed=True)[columns]
    errors = groups.sem().rename(columns=lambda name: name.removesuffix("uv") + "se")
    return groups.mean().join(errors).reset_index()


def _predicted_erps(study: StudyFit) -> pd.DataFrame:
    """Return ``predictor, value, channel, time_ms, mean, se``, with the others at their mean."""
    first, tables = study.first, []
    for name, column in _predictors(study):
        if study.design.is_factor(name):
            values = list(column.drop_duplicates().sort_values())[:_MAX_LEVELS]
            labels = [as_label(value) for value in values]
        else:
            values = list(np.unique(np.quantile(column, _QUANTILES, method="nearest")))
            labels = _distinct(values)
        if (rows := _rows(study, name, values)) is not None:
            mean, se = mean_and_se(np.array([f.estimate(rows) for f in study.subjects.values()]))
            axes = {"predictor": [name], "value": labels, "channel": first.channels}
            tables.append(long_table({**axes, "time_ms": first.times_ms}, mean=mean, se=se))
    return _joined(tables, ["predictor", "value", "channel", "time_ms", "mean", "se"])


def _curves(model: Regression, analyses: Analyses) -> pd.DataFrame:
    """Predict along each curved predictor: in the window named, or where its term is clearest."""
    study, tables = model._study, []
    for name, term in _curved(study).items():
        channels, window_ms = analyses.region or model.channels, analyses.window_ms
        if window_ms is None:
            clearest: Any = model.tests(analyses.seed).set_index("term").loc[term]
            if pd.isna(clearest["time_ms"]):
                continue
            channels, window_ms = (clearest["channel"],), (clearest["time_ms"], clearest["time_ms"])
        column = study.design.table[name]
        values = np.linspace(column.min(), column.max(), _CURVE_POINTS)
        if (rows := _rows(study, name, list(values))) is None:
            continue
        picks, inside = channel_indices(model.channels, channels), study.first.samples(window_ms)
        windows = [
            f.estimate(rows)[:, picks, inside].mean(axis=-1).T for f in study.subjects.values()
        ]
        mean, se = mean_and_se(np.array([mean_and_se(own)[0] for own in windows]))
        table = long_table({"predictor": [name], "value": values}, mean=mean, se=se)
        tables.append(
            table.assign(channels=", ".join(channels), start_ms=window_ms[0], end_ms=window_ms[1])
        )
    return _joined(tables, ["predictor", "value", "mean", "se", "channels", "start_ms", "end_ms"])


def _curved(study: StudyFit) -> dict[str, str]:
    """Return each numeric predictor that a spline or another function bends, with that term."""
    found: dict[str, str] = {}
    own = dict(_predictors(study))
    for term, (columns, names) in study.design.whole_terms.items():
        if len(names) == 1 and names[0] in own and not study.design.is_factor(names[0]):
            x = own[names[0]].astype(float)
            values = study.matrix[x.index][:, columns]
            if len(columns) > 1 or abs(np.corrcoef(x, values[:, 0])[0, 1]) < 1 - 1e-9:
                found.setdefault(names[0], term)
    return found


def _predictors(study: StudyFit) -> Iterator[tuple[str, "pd.Series[Any]"]]:
    for name in study.design.table.columns:
        if name not in study.between and not (study.baseline_ms and name == BASELINE):
            yield name, study.design.table[name].dropna()


def _rows(study: StudyFit, name: str, values: Sequence[Any]) -> Floats | None:
    try:
        return study.design.along(name, values)
    except InputError:  # A term like I(x - x.mean()) can be fitted, but not set.
        return None


def _distinct(values: Sequence[float]) -> list[str]:
    """Round values as far as leaves them apart."""
    for digits in range(3, 17):
        labels = [
            np.format_float_positional(float(v), digits, fractional=False, trim="-") for v in values
        ]
        if len(set(labels)) == len(labels):
            break
    return labels


def _joined(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)
