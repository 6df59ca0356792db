"""The rows of ``effects.csv``: differences, ANOVAs and slopes, and which of them are primary."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import InputError, unknown_name
from ..stats.anova import FTest, contrasts, pooled_f, scores_of, welch_f
from ..stats.inference import holm, t_test
from .design import VERY_UNEQUAL, StudyDesign
from .samples import Observed, Widening

COLUMNS = [
    *("component", "method", "measure", "term", "estimate", "low", "high", "p", "n", "test"),
    *("factor", "level", "baseline", "within", "p_holm", "F", "df1", "df2", "over", "p_subjects"),
    *("n_flagged", "caution", "statistic", "effect_size", "effect_size_name", "epsilon", "primary"),
    *("mean_level", "sd_level", "mean_baseline", "sd_baseline", "equal_trials", "n_lost", "lost"),
]
JACKKNIFE = "jackknife_latency_ms"
DIFFERENCE = "difference"  # the effect of target against standard, or of the two hemispheres
_PREFERRED = {"latency_ms": ("area50", "bayes"), "amplitude_uv": ("mean_amplitude",)}
NO_TEST = dict.fromkeys(
    ("low", "high", "p", "p_holm", "p_subjects", "statistic", "F", "df1", "df2", "epsilon"), np.nan
)
_UNEQUAL_GROUPS = 1.2  # the ratio of their sizes, beyond which pooling their variances misleads

Row = dict[str, Any]
Groups = Mapping[str, Sequence[str]]  # the members of each


def cautioned(row: Row, text: str) -> Row:
    """Add to a row's cautions."""
    return row | {"caution": "; ".join(filter(None, [row.get("caution"), text]))}


@dataclass(frozen=True, eq=False)
class Tests:
    """A subject enters each test for which they have all values, and is named as lost otherwise.

    ``weights`` are over the sample's columns. The groups of the design's first column count
    equally in every effect, as in an ANOVA of type III.
    """

    design: StudyDesign
    sample: Observed

    def of_cells(self) -> Iterator[Row]:
        """Yield every test of the factors and the groups."""
        design = self.design
        for name in design.factors:
            yield from self._differences(name, {}, design.members())
        for name in design.factors:
            others = {key: levels for key, levels in design.factors.items() if key != name}
            if others:
                for levels in product(*others.values()):
                    fixed = dict(zip(others, levels, strict=True))
                    yield from self._differences(name, fixed, design.members())
        for column in design.groups:
            for label, members in design.members(column).items():
                for name in design.factors:
                    yield from self._differences(name, {column: label}, {label: members})
            yield from self._between(column)
        if len(design.cells) > 2 or (design.factors and design.groups):
            yield from self._anova(next(iter(design.groups), None), within_too=True)
        for column in list(design.groups)[1 if design.factors else 0 :]:
            yield from self._anova(column, within_too=False)

    def against_zero(self, weights: Floats, groups: Groups | None = None) -> Row:
        """Test a weighted sum of each subject's values; if it is a difference, describe both."""
        groups = groups or self.design.members()
        scores = self._scores(weights, groups)
        row = self._t(weights, groups, scores, between=False)
        if weights.min() < 0:
            for side, own in (("level", weights.clip(min=0)), ("baseline", -weights.clip(max=0))):
                row |= _described(side, [part.to_numpy() @ own for part in scores])
        return row

    def _differences(self, name: str, fixed: Mapping[str, str], groups: Groups) -> list[Row]:
        factors, rows = self.design.factors, []
        others = {level for key, levels in factors.items() if key != name for level in levels}
        within = ", ".join(f"{key} = {level}" for key, level in fixed.items())
        for first, second in combinations(factors[name], 2):
            earlier, later = (self.design.mean_of({**fixed, name: x}) for x in (first, second))
            term = f"{second} - {first}"
            if {first, second} <= others:  # two factors may use the same names for their levels
                term = f"{name}: {term}"
            names = {"factor": name, "level": second, "baseline": first, "within": within}
            row = self.against_zero(later - earlier, groups) | names
            rows.append(row | {"term": f"{term} | {within}" if within else term})
        return _with_holm(rows)

    def _between(self, column: str) -> list[Row]:
        """Compare each two groups on the mean of the cells."""
        members, weights, rows = self.design.members(column), self.design.mean_of({}), []
        for first, second in combinations(members, 2):
            pair = {first: members[first], second: members[second]}
            scores = [self.sample.scores(weights != 0, own) for own in pair.values()]
            row = self._t(weights, pair, scores, between=True)
            for side, part in zip(("baseline", "level"), scores, strict=True):
                row |= _described(side, [part.to_numpy() @ weights])
            names = {"factor": column, "level": second, "baseline": first}
            rows.append(row | names | {"term": f"{column}: {second} - {first}"})
        return _with_holm(rows)

    def _t(self, weights: Floats, groups: Groups, scores: list[pd.DataFrame], between: bool) -> Row:
        values = [scores_of(part.to_numpy(), weights) for part in scores]
        test = t_test(values, [-1, 1] if between else [1 / len(values)] * len(values))
        name = "Welch t" if len(values) > 1 else "t" if self.sample.is_jackknife else "paired t"
        row = self._people(name, weights[None], groups, scores)
        if not between and (wider := self.sample.over_items(weights[None], scores)):
            row |= {"over": "subjects and items", "p_subjects": test.interval.p}
            test = test._replace(se=test.se * np.sqrt(wider.variance), df=test.df * wider.df)
        row |= test.interval._asdict()
        row |= {"statistic": test.estimate / test.se, "df1": 1, "df2": test.df}
        size_name = "d" if between else "dz"
        return row | {"effect_size": test.estimate / test.sd, "effect_size_name": size_name}

    def _anova(self, column: str | None, within_too: bool) -> Iterator[Row]:
        """With groups, each effect has the usual test and then one for unequal variances."""
        groups = self.design.members(column)
        scores = self._scores(self.design.mean_of({}), groups)
        sizes = [len(part) for part in scores]
        if min(sizes) < 2:
            return
        for names, weights in contrasts({k: len(v) for k, v in self.design.factors.items()}):
            effects = {" × ".join(names): False} if names and within_too else {}
            if len(scores) > 1:
                effects[" × ".join([*names, str(column)])] = True
            for effect, between in effects.items():
                values = [scores_of(part.to_numpy(), weights) for part in scores]
                wider = self.sample.over_items(weights, scores, between) if names else None
                row = self._people("ANOVA", weights, groups, scores) | {"factor": effect}
                usual = row | {"term": effect} | _f_row(pooled_f(values, between), wider)
                if max(sizes) > _UNEQUAL_GROUPS * min(sizes):
                    usual = cautioned(usual, "it assumes that groups of unequal size vary alike")
                yield usual
                if len(scores) > 1:
                    row["test"] = row["test"].replace("ANOVA", "Welch ANOVA")
                    row["term"] = f"{effect} (Welch)"
                    yield row | _f_row(welch_f(values, between), wider)

    def _scores(self, weights: Floats, groups: Groups) -> list[pd.DataFrame]:
        """Leave out a group of one, which has no variance, unless there is no larger."""
        parts = [self.sample.scores(weights != 0, members) for members in groups.values()]
        return [part for part in parts if len(part) > 1] or [pd.concat(parts)]

    def _people(
        self, test: str, weights: Floats, groups: Groups, scores: list[pd.DataFrame]
    ) -> Row:
        """Say who is in a test, and who is not and why."""
        used = {name for part in scores for name in part.index}
        needed = np.asarray(weights.any(axis=0))
        flags = self.sample.flags_in(needed)
        asked = [name for members in groups.values() for name in members]
        absent = [name for name in asked if name not in used]
        complete = Observed(self.sample.values).scores(needed, absent).index
        lost = {name: flags.get(name) or "too few trials in a condition" for name in absent}
        lost |= dict.fromkeys(complete, "alone in a group")
        if groups.keys() == self.design.members().keys():
            lost |= self.design.left_out
        row = {
            "test": f"jackknife {test}" if self.sample.is_jackknife else test,
            "n": len(used),
            "over": "subjects",
            "within": "",
            "n_flagged": sum(name in flags for name in used),
            "n_lost": len(lost),
            "lost": "; ".join(f"{name} ({reason})" for name, reason in lost.items()),
        }
        if by_method := sum(name in flags for name in absent):
            row["caution"] = (
                f"the method gave no value for {by_method} of {len(asked)} subjects, and leaving "
                "them out may bias the effect"
            )
        return row


def _f_row(test: FTest, wider: Widening | None) -> Row:
    row: Row = {"effect_size": test.partial_eta_squared, "effect_size_name": "partial eta squared"}
    if wider:
        row |= {"over": "subjects and items", "p_subjects": test.p}
        test = FTest.of(test.df1, test.df2 * wider.df, test.f / wider.variance, test.epsilon)
    values = {"p": test.p, "df1": test.df1, "df2": test.df2, "epsilon": test.epsilon}
    return row | values | {"F": test.f, "statistic": test.f}


def _described(side: str, groups: Sequence[Floats]) -> Row:
    """Give the mean of the groups' means, and the SD of everyone."""
    everyone = pd.Series(np.concatenate(groups))
    mean = t_test(groups, [1 / len(groups)] * len(groups)).estimate
    return {f"mean_{side}": mean, f"sd_{side}": everyone.std()}


def _with_holm(rows: list[Row]) -> list[Row]:
    tested = [row for row in rows if np.isfinite(row["p"])]
    for row, p in zip(tested, holm([row["p"] for row in tested]), strict=True):
        row["p_holm"] = p
    return rows


@dataclass(frozen=True)
class Primary:
    """The one test of latency and the one of amplitude that count. No result has a say in them.

    It holds the effect to test, the methods that the user named for it, and whether to jackknife.
    """

    effect: str | None
    methods: Sequence[str]
    jackknife: bool

    @classmethod
    def of(
        cls, names: Sequence[str], design: StudyDesign, labels: Sequence[str], has_difference: bool
    ) -> "Primary":
        """Read what the user named. The effect is by default the first that the design has."""
        within = [
            chosen
            for size in range(1, len(design.factors) + 1)
            for chosen in combinations(design.factors, size)
        ]
        effects = [
            *(":".join(chosen) for chosen in within),
            *next(iter(design.predictors.values()), pd.DataFrame()).columns,
            *(":".join([*chosen, group]) for group in design.groups for chosen in [(), *within]),
            *([DIFFERENCE] if has_difference else []),
        ]
        known = {_key(effect): effect for effect in reversed(effects)}
        for name in names:
            if name not in (*labels, "jackknife") and _key(name) not in known:
                raise unknown_name("method or effect", name, [*labels, *effects], "--primary")
        named = [known[_key(name)] for name in names if name not in labels and _key(name) in known]
        methods = [name for name in names if name in labels]
        if len(named) > 1 or len(methods) > len(_PREFERRED):
            raise InputError(
                f"--primary {','.join(names)} names too much. Give at most one effect, one method "
                "for latency and one for amplitude."
            )
        effect = next(iter([*named, *effects]), None)
        unequal = not design.equalises and design.imbalance(_key(effect or "")) >= VERY_UNEQUAL
        return cls(effect, methods, "jackknife" in names or unequal)

    def marks(self, effects: pd.DataFrame) -> "pd.Series[bool]":
        """Say which rows are primary."""
        is_effect = effects["factor"].map(_key) == _key(self.effect or "")
        rows, chosen = effects[is_effect.astype(bool) & (effects["within"] == "")], []
        for measure, preferred in _PREFERRED.items():
            # Of two methods that the user named, the second is for amplitude.
            named = self.methods if measure == "latency_ms" else self.methods[::-1]
            measures = [JACKKNIFE] if self.jackknife and measure == "latency_ms" else []
            candidates = (
                rows[(rows["method"] == label) & (rows["measure"] == name)]
                for label in (*named, *preferred, *rows["method"].unique())
                for name in (*measures, measure)
            )
            if (own := next(filter(len, candidates), None)) is not None:
                # Two levels have their t test. More have an ANOVA, of which Welch's comes last.
                is_t = own["effect_size_name"].isin(["d", "dz"])
                chosen += list(own.index[is_t] if is_t.sum() == 1 else own.index[~is_t][-1:])
        return pd.Series(effects.index.isin(chosen), effects.index)


def _key(effect: str) -> frozenset[str]:
    """Return what ``load:side`` and ``side × load`` share."""
    return frozenset(part.strip() for part in effect.replace("×", ":").split(":"))
