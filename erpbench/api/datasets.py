"""Reads what ``--data`` names, as ``measure`` would read it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..benchmark import datasets
from ..benchmark.datasets import Dataset
from ..benchmark.keys import trials_fingerprint
from ..benchmark.recorded.task import Sample
from ..core.errors import InputError
from ..core.trials import Subject
from ..engine.shifts import blink_warning
from ..engine.templates import GrandAverage
from ..io import ReadOptions, list_sources, with_gentle_highpass
from ..io.options import names
from ..measurement.lateral import Sides
from ..measurement.subjects import Labelling, read_subjects
from ..measurement.window import fitted_window
from ..simulation.scenario import BASE, merge
from .arguments import conditions, epoch_for
from .components import resolve_components

MIN_TRIALS = 4  # the fewest that give a correlation, or two for each of two conditions


def find_data(data: Any, given: Mapping[str, Any]) -> dict[str, tuple[Dataset, Any]]:
    """Return each data set and its sources, by name. ``given`` is laid over each one's values."""
    parts = list(data) if isinstance(data, list | tuple) else [data]
    parts = [item for part in parts for item in _split(part)]
    named = [fspath(part) for part in parts if datasets.is_dataset(part)]
    if not named:
        sources = parts if isinstance(data, list | tuple | str) else data
        return {_name(parts): (Dataset.parse(given, "--data"), sources)}
    found: dict[str, tuple[Dataset, Any]] = {}
    for source in named:
        dataset, path = datasets.load(source)
        if path is None:
            raise datasets.absent(source, dataset)
        if (name := Path(source).stem) in (*found, BASE):
            raise InputError(f"--data: the name {name!r} is taken. Name each data set once.")
        values = merge(dataset.model_dump(exclude_unset=True), given)
        found[name] = Dataset.parse(values, source), path
    if len(named) < len(parts):
        raise InputError(
            "--data mixes data sets and recordings. Describe the recordings in a TOML file too."
        )
    return found


def _name(sources: list[Any]) -> str:
    """Call recordings after their folder or file, if there is just one."""
    lone = len(sources) == 1 and isinstance(sources[0], str | PathLike)
    name = Path(sources[0]).resolve().stem if lone and Path(sources[0]).exists() else ""
    return "data" if name in ("", BASE) else name


def _split(part: Any) -> Iterator[Any]:
    """Commas part names, unless they are in the name of a file."""
    yield from names(part) if isinstance(part, str) and not Path(part).exists() else [part]


def read_sample(name: str, dataset: Dataset, sources: Any, limit: int | None) -> Sample:
    """Read the first ``limit`` people who have enough trials. A note names the others."""
    sides = Sides(names(dataset.left), names(dataset.right)) if dataset.left else None
    target, standard = conditions(dataset.target, dataset.standard)
    if not target:
        raise InputError(f"{name}: name the events or conditions to measure with --target.")
    [component, *others] = resolve_components(
        dataset.component, dataset.channel, dataset.window_ms, dataset.polarity, sides is not None
    )
    if others:
        raise InputError("a data set has one component. Name one in --component.")
    usual = {"events": (*target, *standard), "epoch_ms": epoch_for(component)}
    options = with_gentle_highpass(ReadOptions.parse(usual | dataset.read, name), [component])
    listing = list_sources(sources, options)
    labelling = Labelling(target, standard, sides=sides)
    read = read_subjects(listing, options, labelling, [component])
    if any(spooled.averaged for spooled in read):
        raise InputError(f"{name} holds averages. Give single trials: epochs or continuous data.")

    people, left_out = [], []
    for spooled in read:
        if spooled.flag or spooled.summary["n_target"] < MIN_TRIALS:
            why = spooled.flag or f"{spooled.summary['n_target']} target trials"
            left_out.append(f"{spooled.name} ({why})")
        else:
            people.append(spooled)
    if not people:
        raise InputError(
            f"{name}: nobody has the {MIN_TRIALS} usable target trials that are needed: "
            f"{', '.join(left_out[:5])}. Pool conditions in --target, or raise --reject."
        )
    people = people[:limit]
    subjects = tuple(_with_reaction_times(p.load(), dataset.reaction_times) for p in people)
    histories = {spooled.name: spooled.history for spooled in people}
    grand = GrandAverage.of(subject.difference for subject in subjects).mean()
    component, edge = fitted_window(component, grand, is_preset=dataset.window_ms is None)
    blink = blink_warning(grand, component)
    lost = f"left out {', '.join(left_out)}." if left_out else ""
    notes = [f"{name}: {note}" for note in (lost, edge, blink) if note]
    counts = ("n_target", "n_standard", "n_dropped")
    facts = {
        **dataset.model_dump(include={"description", "credit", "licence"}),
        "component": component.model_dump(mode="json"),
        "target": list(target),
        "standard": list(standard),
        "read": options.model_dump(mode="json"),
        "subjects": [{"name": p.name} | {key: p.summary[key] for key in counts} for p in people],
        "channels": len(grand.channels),
        "sfreq_hz": grand.sfreq_hz,
        "rms_uv": float(np.sqrt(np.mean(grand.data_uv**2))),  # tells other data from rounding
        "blink": blink,
        "notes": notes,
        "files": listing.hashes(),
        "content_sha256": trials_fingerprint(subjects, histories),
    }
    return Sample(component, subjects, histories, facts)


def _with_reaction_times(subject: Subject, wanted: bool) -> Subject:
    """Keep the column ``rt_ms`` only where a correlation with it means something."""
    metadata = subject.target.metadata
    known = metadata.get("rt_ms", pd.Series()).count()
    if wanted and known >= MIN_TRIALS:
        return subject
    bare = metadata.drop(columns="rt_ms", errors="ignore")
    return replace(subject, target=replace(subject.target, metadata=bare))
