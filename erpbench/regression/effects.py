"""Tests of a formula's terms: anywhere in the epoch, in clusters, and in a window."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.arrays import Floats, Span, named_rng
from ..core.channels import channel_indices
from ..core.component import check_window
from ..engine.progress import Tick, counted, untold
from ..stats.crossed import ContrastTest, Effect, belongs_to_items
from ..stats.search import EffectMap
from ..study.channels import neighbours, recorded
from ..study.items import item_codes
from .fits import StudyFit

INTERCEPT = "Intercept"
SUBJECTS, SUBJECTS_AND_ITEMS = "subjects", "subjects and items"
_WINDOW_DRAWS = 9999


@dataclass(frozen=True)
class Hypothesis:
    """That some columns of the design have no effect, or with ``alike``, all the same one."""

    columns: tuple[int, ...]
    alike: bool = False


class Effects:
    """The tests of one fitted study. ``items`` are the columns that tell each trial's item."""

    def __init__(self, study: StudyFit, items: Sequence[str] = ()) -> None:
        self._study, self._fits, self.items = study, list(study.subjects.values()), list(items)
        self._test = cache(self._make_test)
        self._summary = cache(self._summarise)
        self._over_items = cache(self._is_of_items)

    @cached_property
    def terms(self) -> dict[str, Hypothesis]:
        """Each term but the intercept. One with a mean for each level tests their differences."""
        found = {}
        for name, (columns, predictors) in self._study.design.whole_terms.items():
            if predictors:
                are_means = np.allclose(self._study.matrix[:, columns].sum(axis=1), 1)
                found[name] = Hypothesis(tuple(columns), alike=len(columns) > 1 and are_means)
        return found

    def tests(self, seed: int, tick: Tick = untold) -> pd.DataFrame:
        """Test each whole term by its strongest point."""
        rows = self._summaries(self.terms, seed, tick)
        columns = ["p", "over", "n_subjects", "n_coefficients", "channel", "time_ms", "beta"]
        return pd.DataFrame(rows, columns=["term", *columns])

    def strongest(self, seed: int, tick: Tick = untold) -> pd.DataFrame:
        """Test each coefficient likewise."""
        singles = {name: Hypothesis((i,)) for i, name in enumerate(self._study.design.terms)}
        rows = self._summaries(singles, seed, tick)
        return pd.DataFrame(rows, columns=["term", "channel", "time_ms", "beta", "p", "over"])

    def coefficient(self, column: int, seed: int) -> tuple[Floats, Floats, str] | None:
        """Return the (channels, times) estimate, its standard error, and what that is over."""
        row, estimate, se = self._summary(Hypothesis((column,)), seed)
        return None if estimate is None else (estimate, se, row["over"])

    def clusters(self, seed: int, tick: Tick = untold) -> pd.DataFrame:
        """List each term's clusters, the least likely first."""
        first = self._study.first
        near, channels, rows = neighbours(first.positions), np.array(first.channels), []
        for name, term in counted(list(self.terms.items()), tick):
            if (found := self._map(term)) is None:
                continue
            for points, mass, p in found.clusters(near, named_rng(seed, "clusters", name)):
                span_ms = first.times_ms[points.any(axis=0)][[0, -1]]
                sites = ", ".join(channels[points.any(axis=1)])
                rows.append((name, p, _over(found), mass, *span_ms, sites))
        columns = ["term", "p", "over", "mass", "start_ms", "end_ms", "channels"]
        return pd.DataFrame(rows, columns=columns)

    def window(self, window_ms: Span, channels: Sequence[str], seed: int) -> pd.DataFrame:
        """Test each term's mean over a window, at those of the channels that a subject has."""
        first = self._study.first
        check_window("window", window_ms, first.times_ms, "rerp")
        picks = np.unique(channel_indices(first.channels, channels, "region"))
        inside = first.samples(window_ms)
        owned = [picks[recorded(fit.trials)[picks]] for fit in self._fits]
        present = tuple(bool(len(own)) for own in owned)

        def means(values: Floats) -> Floats:
            return values[..., inside].sum(axis=(1, 2))[:, None] / max(values[0, :, inside].size, 1)

        pairs = list(zip(self._fits, owned, strict=True))
        betas = np.array([means(fit.beta[self._study.within][:, own]) for fit, own in pairs])
        residuals = np.concatenate([means(fit.residuals(own)) for fit, own in pairs])
        names = ", ".join(first.channels[pick] for pick in picks)
        place = {"start_ms": window_ms[0], "end_ms": window_ms[1], "channels": names}
        rows = []
        for name, term in self.terms.items():
            row: dict[str, Any] = {"term": name, "over": SUBJECTS, "n_subjects": 0}
            if test := self._test(term, present):
                effect, n = test(betas, residuals), len(test.contrast.subjects)
                found = EffectMap([(test, effect)])
                row |= {"over": _over(found), "n_subjects": n}
                if found.n_dimensions > 1:
                    row["p"] = found.max_p(named_rng(seed, "window", name), _WINDOW_DRAWS)
                else:
                    row |= effect.interval(n)._asdict()
                    t = np.copysign(np.sqrt(effect.f.item()), row["estimate"])
                    row |= {"statistic": t, "df2": effect.df.item()}
            rows.append(row | place)
        columns = ["term", "p", "over", "n_subjects", "estimate", "low", "high"]
        return pd.DataFrame(rows, columns=[*columns, *place, "statistic", "df2"])

    def _summaries(self, terms: dict[str, Hypothesis], seed: int, tick: Tick) -> list[Any]:
        each = counted(list(terms.items()), tick)
        return [{"term": name, **self._summary(term, seed)[0]} for name, term in each]

    @cached_property
    def _codes(self) -> NDArray[np.intp] | None:
        return item_codes([fit.trials.metadata for fit in self._fits], self.items)

    def _is_of_items(self, term: Hypothesis) -> bool:
        study = self._study
        involved = study.stage.loadings[:, :, term.columns].any(axis=(0, 2))
        rows = np.concatenate([fit.rows for fit in self._fits])
        values = study.matrix[rows][:, np.array(study.within)[involved]]
        if self._codes is None or (term.columns[0] not in study.within and not np.ptp(values)):
            return False
        if study.baseline_ms and not study.design.matrix()[:, term.columns].any():
            return False  # a slope on the baseline, which is noise of the single trial
        return belongs_to_items(values, self._codes, study.stage.rows)

    def _make_test(self, term: Hypothesis, present: tuple[bool, ...]) -> ContrastTest | None:
        stage = self._study.stage
        contrast = stage.contrast(term.columns, np.array(present), alike=term.alike)
        if contrast is None:
            return None
        return ContrastTest(stage, contrast, self._codes if self._over_items(term) else None)

    def _map(self, term: Hypothesis) -> EffectMap | None:
        present = np.array([recorded(fit.trials) for fit in self._fits]).T
        channels: list[tuple[ContrastTest, Effect] | None] = []
        for channel, has in enumerate(present):
            if (test := self._test(term, tuple(has))) is None:
                channels.append(None)
                continue
            betas = np.array([fit.beta[self._study.within, channel] for fit in self._fits])
            residuals = None
            if test.over_items:
                residuals = np.concatenate([fit.residuals(channel) for fit in self._fits])
            channels.append((test, test(betas, residuals)))
        return EffectMap(channels) if any(channels) else None

    def _summarise(self, term: Hypothesis, seed: int) -> tuple[dict[str, Any], Any, Any]:
        """Return a term's row, and the map of its first estimate and standard error."""
        found, first = self._map(term), self._study.first
        row: dict[str, Any] = {"n_coefficients": len(term.columns)}
        if found is None:
            return row | {"over": SUBJECTS, "n_subjects": 0}, None, None
        test = self._test(term, (True,) * len(self._fits))
        subjects = test.contrast.subjects.tolist() if test else []
        row |= {"over": _over(found), "n_subjects": len(subjects)}
        row["p"] = found.max_p(named_rng(seed, "flips", str(term.columns)))
        place = found.strongest()
        if place is None and len(subjects) == 1:  # a lone subject's own t shows where to look
            fit = self._fits[subjects[0]]
            with np.errstate(divide="ignore", invalid="ignore"):
                size = np.sum((fit.beta / fit.se)[list(term.columns)] ** 2, axis=0)
            place = divmod(int(np.nan_to_num(size).argmax()), size.shape[1])
        if place is not None:
            row |= {"channel": first.channels[place[0]], "time_ms": first.times_ms[place[1]]}
            row["beta"] = found.estimate[0][place] if found.n_dimensions == 1 else np.nan
        return row, found.estimate[0], found.se


def _over(found: EffectMap) -> str:
    return SUBJECTS_AND_ITEMS if found.over_items else SUBJECTS
