"""A fitted regression, and all that can be asked of it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.arrays import Span
from ..core.component import check_window
from ..core.errors import InputError, unknown_name
from ..core.settings import Range, Settings
from ..core.trials import Trials, waveform_like
from ..formula.random_effects import split_random
from ..io import matched_notes, preprocessing_note, to_evoked
from ..stats.least_squares import coefficient_p
from ..stats.tables import known_rows, long_table
from ..study.channels import own_channels
from ..study.items import item_columns, unknown_item_notes
from .averages import condition_anovas, condition_waveforms, fit_errors
from .coupling import EARLY_MS, LATE_MS, Coupling, analyse_coupling, highpass_notes
from .effects import Effects
from .fits import StudyFit, fit_study
from .study import describe_dropped, with_predictors

if TYPE_CHECKING:
    import mne


class Analyses(Settings):
    """What is made of a fit besides its coefficients; see ``erpbench.rerp``."""

    by: str = "condition"
    hold: tuple[str, ...] = ()
    window_ms: Range | None = None
    region: tuple[str, ...] = ()
    clusters: bool = False
    anova: bool = False
    pairwise: bool = False
    compare: tuple[str, ...] = ()
    coupling: bool = False
    early_ms: Range = EARLY_MS
    late_ms: Range = LATE_MS
    show: tuple[str, ...] = ()
    negative_up: bool = False
    seed: int = 0


class Regression:
    """One regression for each subject, channel and time. Only ``erpbench.rerp`` builds one.

    Attributes
    ----------
    formula, terms, subjects, channels, times_ms
        What was fitted.
    notes : list of str
        What you should know about how the data were read.
    """

    def __init__(self, study: StudyFit, item: str | None = None, on: Sequence[str] = ()) -> None:
        self._study, self._design, self._fits = study, study.design, study.subjects
        tables = [fit.trials.metadata for fit in self._fits.values()]
        self._effects = Effects(study, item_columns(tables, item, on))
        self.formula, self.terms = study.design.formula, study.design.terms
        self.subjects = list(self._fits)
        self.channels, self.times_ms = study.first.channels, study.first.times_ms
        recordings = [fit.recording for fit in self._fits.values()]
        self._preprocessing = preprocessing_note(recordings)
        self.notes = list(dict.fromkeys(note for one in recordings for note in one.notes))
        self.notes += matched_notes(recording.matched for recording in recordings)
        self.notes += [*filter(None, [self._preprocessing]), *study.design.notes(), *study.notes()]
        if not self._effects.items:
            rows = [fit.rows for fit in self._fits.values()]
            self.notes += unknown_item_notes(study.design.table, rows)
        self._analyses = Analyses()  # what its figures show by default

    def __repr__(self) -> str:
        return (
            f"<Regression {self.formula!r}: {len(self.subjects)} subjects × "
            f"{len(self.channels)} channels × {len(self.times_ms)} times × {len(self.terms)} terms>"
        )

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """``subject, channel, time_ms, term, beta, se, t, p``; p is two-sided, uncorrected.

        What a subject cannot estimate, for lack of a channel or a level, has no row.
        """
        axes = {**self._axes(), "term": self.terms}
        beta, se, t, p = np.empty((4, *map(len, axes.values())))
        for index, fit in enumerate(self._fits.values()):
            beta[index], se[index] = fit.beta.transpose(1, 2, 0), fit.se.transpose(1, 2, 0)
            with np.errstate(divide="ignore", invalid="ignore"):
                t[index] = beta[index] / se[index]
            p[index] = coefficient_p(t[index], fit.solution.df)
        return known_rows(long_table(axes, beta=beta, se=se, t=t, p=p), "beta")

    @cached_property
    def r_squared(self) -> pd.DataFrame:
        """``subject, channel, time_ms, r2``."""
        return long_table(self._axes(), r2=np.array([f.solution.r2 for f in self._fits.values()]))

    @cached_property
    def vif(self) -> pd.DataFrame:
        """``subject, term, vif``: variance inflation factors of the design that was fitted.

        With overlap correction each time has its own, and with a baseline predictor each channel:
        ``vif`` is then the largest, beside ``median_vif``. A plain intercept has none.
        """
        factors = [pd.DataFrame(fit.vif) for fit in self._fits.values()]
        values = {"vif": np.array([own.max(axis=1) for own in factors])}
        if self._study.overlap or self._study.baseline_ms:
            values["median_vif"] = np.array([own.T.describe().loc["50%"] for own in factors])
        return long_table({"subject": self.subjects, "term": self.terms}, **values)

    @cached_property
    def trial_counts(self) -> pd.DataFrame:
        """``subject, n_used, n_dropped, reasons``."""
        rows = []
        for name, fit in self._fits.items():
            dropped = fit.recording.dropped
            reasons = describe_dropped(dropped) or "(none)"
            rows.append((name, len(fit.trials), sum(dropped.values()), reasons))
        return pd.DataFrame(rows, columns=["subject", "n_used", "n_dropped", "reasons"])

    def tests(self, seed: int = 0) -> pd.DataFrame:
        """Test whether each term of the formula has an effect at any channel and time.

        Parameters
        ----------
        seed : int
            For the random draws of the null distribution.

        Returns
        -------
        pandas.DataFrame
            A row for each ``term``; a factor or a spline is one term. ``p`` is corrected for the
            channels and times, and ``over`` is what the test generalises over. ``channel`` and
            ``time_ms`` are where the evidence is strongest, and ``beta`` the estimate there.
        """
        return self._effects.tests(seed)

    def window_tests(
        self, window_ms: Span, region: Sequence[str] | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """Test each term's mean over a window and region that were chosen in advance.

        Parameters
        ----------
        window_ms : (float, float)
            The window.
        region : list of str or None
            The channels to average. Default: all.
        seed : int
            For the null distribution of a term with several coefficients.

        Returns
        -------
        pandas.DataFrame
            ``term, p, over``, and for a term with one coefficient its ``estimate`` and 95%
            interval, ``low`` to ``high``, with t as ``statistic``, on ``df2`` degrees of freedom.
        """
        region = [region] if isinstance(region, str) else region
        return self._effects.window(window_ms, region or self.channels, seed)

    def clusters(self, seed: int = 0) -> pd.DataFrame:
        """Run MNE's cluster test for each term.

        A small p says that the term has an effect. It does not say that the effect starts, ends or
        lies where the cluster does (Sassenhagen and Draschkow 2019).

        Parameters
        ----------
        seed : int
            For the random draws of the null distribution.

        Returns
        -------
        pandas.DataFrame
            A row for each cluster: ``term, p, over, mass, start_ms, end_ms, channels``.
        """
        return self._effects.clusters(seed)

    def predict(self, /, **values: Any) -> pd.DataFrame:
        """Predict the ERP of a trial with given predictors.

        Parameters
        ----------
        **values
            In your own units, before any inverting or z-scoring. Predictors that are not named are
            held at their mean.

        Returns
        -------
        pandas.DataFrame
            ``subject, channel, time_ms, predicted_uv``.
        """
        self._study.check_within(list(values))
        row = self._design.at(values)
        predicted = np.array([fit.estimate(row) for fit in self._fits.values()])
        return known_rows(long_table(self._axes(), predicted_uv=predicted), "predicted_uv")

    def estimated_trials(self, hold: Sequence[str] = ()) -> dict[str, Trials]:
        """Replace every voltage by its estimate.

        Parameters
        ----------
        hold : list of str
            Predictors to set to their mean, with no refit.

        Returns
        -------
        dict
            Each subject's ``Trials``.
        """
        matrix = self._study.held(hold)
        return {
            name: replace(fit.trials, data_uv=fit.estimate(matrix[fit.rows])).pick(
                own_channels(fit.trials)
            )
            for name, fit in self._fits.items()
        }

    def waveforms(self, by: str | None = "condition", hold: Sequence[str] = ()) -> pd.DataFrame:
        """Average the observed and the estimated trials by condition.

        Parameters
        ----------
        by : str or None
            The column of the trials' metadata that groups them.
        hold : list of str
            Predictors to set to their mean, with no refit.

        Returns
        -------
        pandas.DataFrame
            ``subject, condition, channel, time_ms, observed_uv, estimated_uv, residual_uv``.
        """
        return condition_waveforms(self._study, by, hold)

    def anova(
        self,
        windows_ms: Sequence[Span] = (EARLY_MS, LATE_MS),
        by: str = "condition",
        hold: Sequence[str] = (),
        conditions: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Run repeated-measures ANOVAs on window means, at midline and at lateral sites.

        Parameters
        ----------
        windows_ms : list of (float, float)
            The windows.
        by : str
            The column of the trials' metadata that groups them.
        hold : list of str
            Predictors to set to their mean, with no refit.
        conditions : list of str or None
            The only conditions to keep, as for a pairwise test.

        Returns
        -------
        pandas.DataFrame
            A row for each ``window``, ``sites``, ``data`` and ``effect``, with ``df1, df2, F``, the
            Greenhouse–Geisser ``epsilon``, the corrected ``p``, and generalised η², ``ges``.
        """
        return condition_anovas(self._study, windows_ms, by, hold, conditions)

    def compare(
        self, *formulas: str, by: str | None = "condition", window_ms: Span | None = None
    ) -> pd.DataFrame:
        """Fit other formulas, and compare all on the trials that have every predictor.

        Parameters
        ----------
        *formulas : str
            The rivals.
        by : str or None
            The column of the trials' metadata that groups them.
        window_ms : (float, float) or None
            The span to compare them in. Default: the epoch.

        Returns
        -------
        pandas.DataFrame
            A row for each ``formula`` and ``subject``, with root mean squares over channels and the
            window: ``residual_uv`` of the trials, ``condition_residual_uv`` of the condition
            averages, and ``held_out_uv`` of each trial when it is left out of the fit.
        """
        if window_ms:
            check_window("window", window_ms, self.times_ms, "rerp")
        inside = self._study.first.samples(window_ms) if window_ms else slice(None)
        tables = [fit_errors(rival, by, inside) for rival in self._rivals(formulas)]
        return pd.concat(tables, ignore_index=True)

    def coupling(
        self,
        channels: Sequence[str] | None = None,
        early_ms: Span = EARLY_MS,
        late_ms: Span = LATE_MS,
        segment_ms: Span | None = None,
        by: str | None = "condition",
        n_surrogates: int = 999,
        seed: int = 0,
    ) -> Coupling:
        """Test whether two windows vary together over the observed trials, beyond their noise.

        Parameters
        ----------
        channels : list of str or None
            The channels to test. Default: all.
        early_ms, late_ms, segment_ms : (float, float)
            The two windows, and the segment whose mean is allowed for: by default, from 0 ms on.
        by : str or None
            The column of the trials' metadata that groups them.
        n_surrogates, seed : int
            The size and seed of the null distribution.

        Returns
        -------
        Coupling
            The tests and their tables. The formula plays no part in them.
        """
        self._refuse_overlap("the coupling analysis")
        if self._study.baseline_ms:
            raise InputError(
                "the coupling analysis is of trials whose baseline is subtracted. Fit a formula "
                "without the baseline."
            )
        channels = [channels] if isinstance(channels, str) else channels
        subjects = {n: f.trials.pick(channels or self.channels) for n, f in self._fits.items()}
        segment_ms = segment_ms or (max(float(self.times_ms[0]), 0.0), float(self.times_ms[-1]))
        found = analyse_coupling(subjects, (early_ms, late_ms, segment_ms), by, n_surrogates, seed)
        return replace(found, notes=highpass_notes([f.recording for f in self._fits.values()]))

    def to_evoked(self, term: str) -> "dict[str, mne.Evoked]":
        """Hand one term's betas to MNE.

        Parameters
        ----------
        term : str
            One of ``terms``.

        Returns
        -------
        dict
            Each subject's ``mne.Evoked``, in volts.
        """
        if term not in self.terms:
            raise unknown_name("term", term, self.terms)
        index, evoked = self.terms.index(term), {}
        if index not in self._study.within:
            raise InputError(f"{term} is fitted over subjects, so they have no betas of their own.")
        for name, fit in self._fits.items():
            if fit.columns.estimable[index]:
                beta = waveform_like(fit.trials, fit.beta[index]).pick(own_channels(fit.trials))
                fitted_ms = self.times_ms[~np.isnan(beta.data_uv[0])]
                evoked[name] = to_evoked(
                    beta.crop((fitted_ms[0], fitted_ms[-1])), term, len(fit.trials)
                )
        return evoked

    def _axes(self) -> dict[str, Any]:
        return {"subject": self.subjects, "channel": self.channels, "time_ms": self.times_ms}

    def _rivals(self, formulas: Sequence[str]) -> Iterator[StudyFit]:
        """Fit this formula and the others, on the trials that have the predictors of all."""
        self._refuse_overlap("comparing models")
        if not all(isinstance(formula, str) for formula in formulas):
            raise InputError("give each formula as its own text, as in compare('~ a', '~ b').")
        fixed = [split_random(formula, self._effects.items)[0] for formula in formulas]
        study, texts = self._study, list(dict.fromkeys([self.formula, *fixed]))
        recordings = with_predictors(study.source, texts, study.coding)
        return (fit_study(recordings, text, study.coding, study.baseline_ms) for text in texts)

    def _refuse_overlap(self, what: str) -> None:
        if self._study.overlap:
            raise InputError(
                f"{what} needs trials that share no samples. Fit without overlap correction."
            )
