"""``erpbench.get_method`` and ``erpbench.estimate``: one method, for notebooks."""

from collections.abc import Sequence
from typing import Any, Literal

import pandas as pd

from ..core.arrays import Span
from ..core.component import Component
from ..core.errors import InputError
from ..core.method import Method
from ..engine.choice import Choice
from ..engine.registry import discover
from ..engine.selection import OneMethod, choose
from ..engine.threads import one_thread
from ..io import ReadOptions, Sources, list_sources, with_gentle_highpass
from ..measurement.notes import reading_notes
from ..measurement.subjects import Labelling, SpooledSubject, read_subjects
from ..measurement.sums import add_up
from ..measurement.tables import subject_table, trial_table
from ..measurement.task import Pipeline, SubjectAnalysis
from ..measurement.window import fitted_window
from ..measurement.workers import StudyTraining
from .arguments import Names, conditions, epoch_for, reads
from .components import resolve_components

_FIRST = ["latency_ms", "amplitude_uv", "flag"]


def get_method(name: str, /, **parameters: Any) -> Method:
    """Create a method by its name.

    Parameters
    ----------
    name : str
        One of those that ``erpbench methods`` lists.
    **parameters
        Values for its parameters, which ``help`` on the result lists.

    Returns
    -------
    Method
        The method, for ``estimate``, ``measure`` or ``run``.

    Examples
    --------
    >>> import erpbench
    >>> erpbench.get_method("trial_peak", lowpass_hz=8).lowpass_hz
    8.0
    """
    return discover()[0].create(name, parameters)


@reads
def estimate(
    epochs: Sources,
    method: OneMethod,
    target: Names = (),
    standard: Names = (),
    *,
    component: str | Component = "p300",
    channel: Names = (),
    window: Span | None = None,
    polarity: Literal["positive", "negative"] | None = None,
    seed: int = 0,
    **reading: Any,
) -> pd.DataFrame:
    """Measure a component with one method, in this process and without writing anything.

    The numbers are those of ``measure``. Whatever the method raises is passed on.

    Parameters
    ----------
    epochs : mne.Epochs, or any source
        One subject, whose own average is then the template; or a list or dict of several.
    method : str or Method
        A name, or the result of ``get_method``.
    target, standard : str or list of str
        The conditions to measure (by default all trials), and those whose average is subtracted.
    component : str or Component
        A preset, such as ``"p300"``, or your own.
    channel, window, polarity : list of str, (float, float), str
        Changes to where the component is measured, when (in ms), and in which direction.
    seed : int
        For a method that draws random numbers.
    **reading

    Returns
    -------
    pandas.DataFrame
        ``latency_ms``, ``amplitude_uv``, ``flag`` and the method's further measures; what it does
        not measure is NaN. A per-trial method gives a row for each target trial, indexed by
        ``epochs.selection`` (and first by subject, if there are several). Any other gives a row
        for each subject. ``attrs["notes"]`` says how the data were read.

    Examples
    --------
    >>> import erpbench
    >>> from erpbench.testing import example
    >>> case = example()
    >>> table = erpbench.estimate(case.subject.target, "woody")
    >>> bool((table["latency_ms"] - case.latency_ms).abs().mean() < 10)
    True
    """
    target, standard = conditions(target, standard)
    if standard and not target:
        raise InputError("standard is given without target. Name the conditions to measure.")
    component, *others = resolve_components(component, channel, window, polarity)
    if others:
        raise InputError("estimate takes one component. For several, use erpbench.measure.")
    defaults = {"events": (*target, *standard), "epoch_ms": epoch_for(component)}
    options = with_gentle_highpass(ReadOptions.parse(defaults | reading, "estimate"), [component])
    choice, *more = choose(method, discover()[0])
    if more:
        raise InputError("estimate takes one method. To compare several, use erpbench.measure.")
    with one_thread():
        listing = list_sources(epochs, options)
        subjects = read_subjects(listing, options, Labelling(target, standard), [component])
        table = _measured(choice, subjects, component, seed)
    if table.index.name == "trial" and (order := getattr(epochs, "selection", None)) is not None:
        return table.loc[[trial for trial in order if trial in table.index]]
    return table


def _measured(
    choice: Choice, subjects: Sequence[SpooledSubject], component: Component, seed: int
) -> pd.DataFrame:
    """Return a row for each target trial if the method measures those, else for each subject."""
    usable, label = [subject for subject in subjects if not subject.flag], choice.label
    sums = add_up(usable)
    # Each call may hold one condition, so a window fitted to it would favour that condition.
    _, doubt = fitted_window(component, sums.difference.mean(), is_preset=False)
    training = StudyTraining(usable, sums.difference.mean(), component, seed, lambda _: None)
    pipeline, results = Pipeline(component, {label: training.fit(choice)}, sums, seed), {}
    for subject in usable:
        work = SubjectAnalysis(pipeline, subject)
        work.measure(label)
        results[subject.name] = work.results

    values = subject_table(subjects, results).set_index("subject")
    table = trial_table(subjects, results, metadata=False)
    if len(table):
        # A doubt about the whole subject has no other place to show.
        doubts = table["subject"].map(values.groupby("subject")["flag"].first())
        table["flag"] = table["flag"].mask(table["flag"] == "", doubts)
        keys = ["subject", "trial"] if len(subjects) > 1 else ["trial"]
        table = table.set_index(keys).drop(columns=["subject", "method"], errors="ignore")
    else:
        table = values.pivot(columns="measure", values="value").loc[values.index.unique()]
        table = table.assign(flag=values.groupby("subject")["flag"].max()).rename_axis(columns=None)
    table = table.reindex(columns=[*_FIRST, *table.columns.difference(_FIRST, sort=False)])
    table.attrs["notes"] = [*reading_notes(subjects), *filter(None, [doubt]), *training.notes]
    return table
