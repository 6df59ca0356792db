"""``run --against``: a stored run, whose scores are set beside those of new methods."""

from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..engine.pools import Pool
from ..engine.progress import Display
from ..io.output import read_csv, write_csv, write_parquet
from ..simulation.scenario import Scenario
from .compare import data_difference
from .plan import Plan
from .results import Results
from .runner import fill
from .store import Store

_SCORE = ["method", "variant", "snr_db", "component", "fold", "metric"]
_ROUNDING = 1e-4  # of a score that was stored with six digits, perhaps by another machine


class StoredRun(Results):
    """Lends its scenario and its scores to a new run. Its folder is only read."""

    def __init__(self, folder: str | PathLike[str] | Results) -> None:
        super().__init__(folder.folder if isinstance(folder, Results) else folder)
        if self._kind in ("overlap", "coupling"):
            raise InputError(
                f"{self.folder} compares fixed analyses, so no method can be added. Run "
                f"`erpbench run {self._kind}` without --against."
            )

    def scenario(self, plugins: Collection[str]) -> dict[str, Any]:
        """Return the stored scenario. Its methods keep their parameters, but for ``plugins``."""
        entries = [
            {key: method[key] for key in ("name", "label", "parameters")}
            for method in self.manifest["methods"]
            if method["label"] not in plugins
        ]
        return self.manifest["scenario"] | {"methods": entries}

    def check_request(self, scenario: Scenario, out: Path, has_background: bool) -> None:
        """Refuse what is plainly not the stored run, before anything is read."""
        stored = Scenario.parse(self.manifest["scenario"], str(self.folder))
        if out.resolve().is_relative_to(self.folder.resolve()):
            raise InputError(f"--against never changes {self.folder}. Give another --out.")
        if stored.simulated and self.manifest["data"] and not has_background:
            files = [file["name"] for file in self.manifest["data"]["files"]]
            raise InputError(
                f"{self.folder} was simulated on recorded EEG ({', '.join(files[:2])}, …). Give "
                "the same recordings as --background, with any options that they were read with."
            )
        for snr_db in scenario.snr_db if scenario.simulated else ():
            if snr_db not in stored.snr_db:
                raise self._refusal(f"it has no scores at {snr_db:g} dB")
            if scenario.training_snrs(snr_db) != stored.training_snrs(snr_db):
                raise self._refusal("its methods learned from other SNRs")

    def check_data(
        self,
        manifest: Mapping[str, Any],
        plan: Plan[Any],
        store: Store,
        pool: Pool,
        display: Display,
    ) -> None:
        """Score the baseline first, at one SNR. Only the same data give it the stored scores."""
        scenario = manifest["scenario"]
        cells = [
            cell
            for cell in plan.cells
            if cell.method == scenario["baseline"] and cell.snr_db == scenario["snr_db"][0]
        ]
        display.phase("Checking the data")
        for failed in fill(plan, cells, store, pool, Display(shown=False)):
            assert failed.problem is not None
            raise self._refusal(f"the baseline failed: {failed.problem.reason}")
        with TemporaryDirectory() as scratch:
            manifest = {**manifest, **plan.write(Path(scratch), cells, store)}
            scores = read_csv(Path(scratch, "scores.csv"), self._text)
        # Fewer variants are fine. The scores below show whether the others are the stored ones.
        stored = self.manifest | {"scenario": self.manifest["scenario"] | {"sweep": []}}
        fresh = manifest | {"scenario": scenario | {"sweep": []}}
        if difference := data_difference(stored, fresh):
            raise self._refusal(difference)
        for column in ("method", "variant", "component"):
            if lacking := set(scores[column]) - set(self.scores[column]):
                raise self._refusal(f"it has no {column} {min(lacking)!r}")
        both = scores.merge(self.scores, on=_SCORE)
        same = np.isclose(both["value_x"], both["value_y"], rtol=_ROUNDING, atol=_ROUNDING)
        if not same.all():
            row = both[~same].iloc[0]
            raise self._refusal(
                f"{row['method']} had a {row['metric']} of {row['value_y']:g}, and now has "
                f"{row['value_x']:g}"
            )

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"the data of {self.folder} cannot be made again ({reason}). Give the scenario, "
            "recordings and options that it had, or score all methods anew without --against."
        )

    def join(self, folder: Path, manifest: dict[str, Any]) -> None:
        """Add the methods that were not scored again to a new run's tables and manifest."""
        fresh = {method["label"] for method in manifest["methods"]}
        kept = [method for method in self.manifest["methods"] if method["label"] not in fresh]
        labels = [method["label"] for method in kept]
        wanted = {
            "method": labels,
            "variant": manifest["variants"],
            "snr_db": manifest["scenario"]["snr_db"],
            "component": list(manifest["components"]),
        }
        for name in (*self._csv, *self._parquet):
            is_csv = name in self._csv
            path = folder / f"{name}.{'csv' if is_csv else 'parquet'}"
            if not (self.folder / path.name).exists():
                continue
            table = _rows(self.table(name), wanted)
            if path.exists():
                own = read_csv(path, self._text) if is_csv else pd.read_parquet(path)
                table = pd.concat([part for part in (table, own) if len(part)] or [own])
            elif table.empty:
                continue
            (write_csv if is_csv else write_parquet)(path, table)

        manifest["methods"] = [*kept, *manifest["methods"]]
        manifest["problems"] += _rows(self.problems, wanted).to_dict("records")
        manifest["metrics"] = self.manifest.get("metrics", {}) | manifest.get("metrics", {})
        manifest["against"] = {"folder": self.folder.resolve().name, "methods": labels}


def _rows(table: pd.DataFrame, wanted: Mapping[str, Collection[Any]]) -> pd.DataFrame:
    for column in wanted.keys() & set(table.columns):
        table = table[table[column].isin(wanted[column])]
    return table
