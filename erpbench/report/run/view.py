"""A run as its report sees it: the chosen methods, in order, and what must be said of them."""

from collections.abc import Iterable, Sequence
from itertools import product
from math import floor, log10
from os import PathLike
from typing import Any, TypeAlias

import pandas as pd

from ...benchmark.leaderboard import missing_shares
from ...benchmark.metrics import LEARNED_NOTHING
from ...benchmark.results import AGAINST_THE_PEAK, Results
from ...core.errors import unknown_name
from ...simulation.scenario import BASE
from ..common.looks import LOOKS, is_plugin
from ..common.tables import number
from ..common.view import View
from ..common.words import Words, decibels, listed

Run: TypeAlias = Results | str | PathLike[str]
CAPTIONS, FINDINGS = Words("run/captions"), Words("run/findings")
PARAGRAPH = Words("run/paragraph")
SHIFT_R = "shift_r"
SHRUNK, MAE, R = "trial_latency_shrunk_mae_ms", "trial_latency_mae_ms", "trial_latency_r"
SUBJECT_MAE, AMPLITUDE_MAE = "subject_latency_mae_ms", "amplitude_mae_uv"
NOTABLE = 0.005  # a smaller share of missing estimates would print as 0%
_FAMILIES = ("average", "template", "warping", "beamformer", "decomposition", "network", "bayesian")
_CHANCE_R = 0.1


class RunView(View[Results]):
    """``methods`` limits the rivals. The baseline and the oracle are always shown."""

    def __init__(
        self, run: Run, methods: Sequence[str] | None = None, component: str | None = None
    ) -> None:
        results = run if isinstance(run, Results) else Results(run)
        self.scenario = results.manifest["scenario"]
        self.recorded = self.scenario["kind"] in ("shifts", "delay")
        self.by_component = not self.recorded  # where each data set has its own
        super().__init__(results, results.components, methods, component)
        self.baseline: str = self.scenario["baseline"]
        known = results._methods()
        oracles = [label for label, method in known.items() if method["family"] == "oracle"]
        self.references = [label for label in (self.baseline, *oracles) if label in known]
        shown = [known[label] for label in known if label in (*self.methods, *self.references)]
        self.methods = {method["label"]: method for method in sorted(shown, key=_place)}
        self.grid: list[float] = self.scenario["snr_db"]
        self.metrics = results.metrics
        self.own_metrics: list[str] = list(self.manifest.get("metrics", ()))
        self._missing: dict[tuple[str, float], dict[Any, float]] = {}

    @property
    def plugins(self) -> list[str]:
        """The labels of methods that erpbench does not ship, without those of their sweeps."""
        swept = tuple(
            f"{sweep['label'] or sweep['method']}:"
            for sweep in self.scenario["sweep"]
            if sweep.get("method")
        )
        labels = [label for label, method in self.methods.items() if is_plugin(method)]
        return [k for k in labels if k not in self.references and not k.startswith(swept)]

    @property
    def failed(self) -> list[str]:
        """The names of the methods that failed somewhere, and of any metric that did."""
        problems = self.results.problems
        labels = problems.loc[problems["status"] == "failed", "method"].unique()
        return [self.names.get(k, k) for k in labels if k in self.methods or k not in self.names]

    def shares(self, rates: "pd.Series[float]") -> list[str]:
        """Name each method's share, unless it would round to 0."""
        return [f"{v:.1%} for {self.names[str(k)]}" for k, v in rates.items() if v >= 0.0005]

    def shortlist(self, ranked: Sequence[str], most: int = 10) -> list[str]:
        """Of many methods, keep the references, the user's own and the first of each family."""
        if len(ranked) <= most:
            return list(ranked)
        leaders: dict[str, str] = {}
        for label in ranked:
            if label in LOOKS and not self.methods[label]["baseline"]:
                leaders.setdefault(self.methods[label]["family"], label)
        rivals = [label for label in ranked if label not in self.references]
        kept = {*self.references, *self.plugins, *leaders.values(), *rivals[:1]}
        return [label for label in ranked if label in kept]

    def headline(self, metrics: Sequence[str]) -> str | None:
        """Return the first of these metrics that a plugin has, or else that any method has."""
        rivals = [label for label in self.methods if label not in self.references]
        for labels, metric in product((self.plugins, rivals, self.references), metrics):
            if self.ranked(metric, self.snr()).index.isin(labels).any():
                return metric
        return None

    def snr(self, snr_db: float | None = None) -> float:
        """Check an SNR. The default is the one nearest to 0 dB."""
        if snr_db is not None and snr_db not in self.grid:
            raise unknown_name("SNR", decibels(snr_db), map(decibels, self.grid))
        return min(self.grid, key=abs) if snr_db is None else snr_db

    def at(self, snr_db: float | None = None) -> str:
        """Return " at 0 dB" for a sentence. Recorded trials have no known SNR."""
        return "" if self.recorded else f" at {decibels(self.snr(snr_db))}"

    @property
    def data_sets(self) -> dict[str, dict[str, Any]]:
        """What the manifest says of each recorded data set."""
        return self.manifest["data"]["sets"] if self.recorded else {}

    def scores(self, *metrics: str, variant: str | None = BASE) -> pd.DataFrame:
        """Return rows of ``scores.csv``. No metrics mean all, and so does no variant."""
        scores = self.table("scores")
        scores = scores[scores["metric"].isin(metrics)] if metrics else scores
        return scores[scores["variant"] == variant] if variant else scores

    def board(
        self, metric: str, snr_db: float | None, variant: str = BASE, against: str | None = None
    ) -> pd.DataFrame:
        """Rank the chosen methods among themselves. The index has their labels."""
        component = self.component.name if self.by_component else None
        labels = list(self.methods)
        board = self.results.leaderboard(metric, snr_db, variant, component, labels, against)
        return board.set_index("method")

    def ranked(self, metric: str, snr_db: float, variant: str = BASE) -> pd.DataFrame:
        """Return the rows of the board that compete."""
        board = self.board(metric, snr_db, variant)
        return board[~board["verdict"].isin(["reference", "declined"])]

    def drawn(self, metric: str, snr_db: float, variant: str = BASE) -> pd.DataFrame:
        """Return the board as a figure shows it: scores that would mislead are NaN or left out."""
        board = self.board(metric, snr_db, variant).drop(self.off_peak([metric]), errors="ignore")
        board.loc[board["verdict"] == "declined", ["value", "low", "high"]] = float("nan")
        return board

    def order(self, metrics: Iterable[str], snr_db: float) -> list[str]:
        """Order methods by the first of these metrics that each has. Any that declined go last."""
        verdicts: dict[str, str] = {}
        for metric in metrics:
            for label, verdict in self.board(metric, snr_db)["verdict"].items():
                verdicts.setdefault(str(label), verdict)
        return sorted(verdicts, key=lambda label: verdicts[label] == "declined")

    def value(self, metric: str, value: float) -> str:
        """Format a score. A metric of the user's gets three digits, whatever its size."""
        digits = 1 if self.metrics[metric].unit == "ms" else 2
        if metric in self.own_metrics:
            size = self.scores(metric)["value"].abs().max()
            digits = max(0, 2 - floor(log10(size))) if 0 < size < 0.1 or size > 1 else 2
        return number(value, digits)

    def name(self, label: str) -> str:
        """Return a method's name, and whether it is the baseline or aims at no peak."""
        name, landmark = self.names[label], self.methods[label]["landmark"]
        if label == self.baseline:
            return f"{name} (baseline)"
        return name if landmark == "peak" or landmark in label else f"{name} ({landmark})"

    def noted(
        self, label: str, metrics: Sequence[str], grid: Sequence[float], variant: str = BASE
    ) -> str:
        """Return a method's name with what a reader must know of its scores at these SNRs."""
        if self._is_plain_peak(label) and metrics and all(map(self._is_amplitude, metrics)):
            return f"{self.names[label]} (plain peak)"
        remarks = self.remarks(label, metrics, grid, variant)
        return f"{self.name(label)} ({remarks})" if remarks else self.name(label)

    def remarks(
        self, label: str, metrics: Sequence[str], grid: Sequence[float], variant: str = BASE
    ) -> str:
        """Say how many of a method's estimates were missing, and where it learned nothing."""
        latencies: list[float] = []
        amplitudes: list[float] = []
        for metric, snr_db in product(metrics, grid):
            share = self.missing(metric, snr_db).get((variant, label), 0.0)
            (amplitudes if self._is_amplitude(metric) else latencies).append(share)
        notes = []
        if max(latencies, default=0) >= NOTABLE:
            notes.append(f"{_largest(latencies)} missing")
        if max(amplitudes, default=0) >= max(latencies, default=0) + NOTABLE:
            notes.append(f"{_largest(amplitudes)}{' of amplitudes' if latencies else ''} missing")
        if untrained := [snr_db for snr_db in grid if self.learned_nothing(label, snr_db)]:
            where = f" at {listed(map(decibels, untrained))}" if len(untrained) < len(grid) else ""
            notes.append(f"learned nothing{where}")
        return "; ".join(notes)

    def notes(self, metrics: Sequence[str] = (), grid: Sequence[float] = ()) -> list[str]:
        """Return what a caption must say of these scores at these SNRs."""
        notes = [CAPTIONS("shrunk_note")] if SHRUNK in metrics else []
        notes += [CAPTIONS("standards_note")] if "shift_null_r" in metrics else []
        shares = (self.missing(*cell).values() for cell in product(metrics, grid))
        if any(max(own, default=0) >= NOTABLE for own in shares):
            notes.append(CAPTIONS("missing_note"))
        if self._is_plain_peak(self.baseline) and any(map(self._is_amplitude, metrics)):
            notes.append(CAPTIONS("plain_peak_note"))
        if labels := self.off_peak(metrics):
            notes.append(CAPTIONS("off_peak_note", [self.names[label] for label in labels]))
        if not self.recorded:
            notes.append(CAPTIONS("snr_note", self.scenario["reference_snr_db"]))
        return notes

    def caption(self, *texts: str, of: Sequence[str] = (), at: Sequence[float] = ()) -> str:
        """Join texts, and add the notes that the metrics ``of`` need ``at`` these SNRs."""
        return self.prefix + " ".join(filter(None, [*texts, *self.notes(of, at)]))

    def off_peak(self, metrics: Sequence[str]) -> list[str]:
        """Name the methods whose onsets or offsets these metrics would hold against the peak."""
        if not set(metrics) & set(AGAINST_THE_PEAK):
            return []
        return [label for label, method in self.methods.items() if method["landmark"] != "peak"]

    def learned_nothing(self, label: str, snr_db: float) -> bool:
        """True of a trained method that says so, or whose latencies are unrelated to the truth."""
        method = self.methods[label]
        trained = method.get("needs_training", method["family"] == "network")
        if self.recorded or not trained or method["baseline"] or method["name"].endswith("_tuned"):
            return False
        rows = self._subjects(snr_db)
        rows = rows[(rows["method"] == label) & (rows["variant"] == BASE)]
        if LEARNED_NOTHING in rows and rows[LEARNED_NOTHING].fillna(0).mean() > 0.5:
            return True
        return R in rows and bool(rows[R].mean() < _CHANCE_R)

    def missing(self, metric: str, snr_db: float) -> dict[Any, float]:
        """Return the share of a metric's estimates that were missing, by variant and method."""
        meaning = self.metrics[metric]
        if self.recorded:  # the pooled board counts the data sets on which a method did not run
            shares = self.board(metric, snr_db)["missing"]
            return {(BASE, label): share for label, share in shares.items()}
        if (key := (meaning.level, snr_db)) not in self._missing:
            shares = missing_shares(self._subjects(snr_db), meaning, ["variant", "method"])
            self._missing[key] = shares.dropna().to_dict()
        return self._missing[key]

    def _subjects(self, snr_db: float) -> pd.DataFrame:
        rows = self.table("subject_scores")
        return rows[rows["snr_db"] == snr_db]

    def _is_amplitude(self, metric: str) -> bool:
        return self.metrics[metric].level == "amplitudes"

    def _is_plain_peak(self, label: str) -> bool:
        """A constant latency realigns nothing, so its amplitude is the peak of the average."""
        return label == self.baseline and self.methods.get(label, {}).get("name") == "constant"


def _largest(shares: Sequence[float]) -> str:
    varies = len({f"{share:.0%}" for share in shares if share}) > 1
    return f"≤ {max(shares):.0%}" if varies else f"{max(shares):.0%}"


def _place(method: dict[str, Any]) -> tuple[int, str]:
    """Families come in a fixed order, then any others by name, and then the references."""
    family = method["family"]
    order = (*_FAMILIES, "", "baseline", "oracle")
    return order.index(family if family in order else ""), family
