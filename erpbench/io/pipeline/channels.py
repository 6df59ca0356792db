"""Which channels are EEG, and what they are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...core.channels import (
    HEAD_RADIUS_M,
    channel_indices,
    channel_key,
    spline_weights,
    standard_name,
    standard_positions,
)
from ...core.errors import InputError
from ..options import ReadOptions
from ..stored import Stored
from ..units import SPELT, TO_UV, settle_units, typical_size
from .marks import only_marks_on

_NOT_EEG = re.compile(
    r"eog|ecg|ekg|emg|trig|annotation|photo|pupil|gaze|marker|counter|interpolated|battery|"
    r"time_?stamp|^(raw_)?[ce]q[._]|^raw_cq|"
    r"^([hv]eo[lrud]?|[lr]oc|(lo|io|so)[12]|status|sti|stim|mkr|events?|exg|erg|aux|misc|"
    r"bip|dc|resp|respiration|gsr|eda|temp|ple?th?|pulse|spo2|acc[xyz]?|gyro[xyz]?|eye|audio)"
    r"(?![a-z])"
)
_BAD = ("marked bad", "flat", "no values")
_EAR = re.compile(r"[am][12]|a1\+?a2|m1\+?m2|a12")


def is_eeg_name(name: str) -> bool:
    """Say whether a name could be that of an EEG channel or region."""
    return not _NOT_EEG.search(channel_key(name))


def _on_lettered_cap(names: Sequence[str]) -> dict[str, str]:
    """Among A1 to H32, C3 is no 10-20 site. Return other spellings for such names, as C03."""
    lettered = {name for name in names if re.fullmatch(r"[a-h]\d\d?", channel_key(name))}
    sites = {name for name in names if standard_name(name)}
    own = [name for name in lettered - sites if not re.match(r"a[12]$|e", channel_key(name))]
    if len(own) <= max(2, len(sites - lettered)):
        return {}
    keys = {name: channel_key(name).upper() for name in names if name in lettered & sites}
    return {name: f"{key[0]}0{key[1:]}" for name, key in keys.items()}


def scalp_names(names: Sequence[str]) -> list[str | None]:
    """Return 10-05 spellings where there are any, and None for bipolar derivations."""
    parts = [channel_key(name).partition("-") for name in names]
    pairs = {
        index: (first, second)
        for index, (first, _, second) in enumerate(parts)
        if all(standard_name(part) or _EAR.fullmatch(part) for part in (first, second))
    }
    one_reference = len(pairs) > 2 and len({second for _, second in pairs.values()}) == 1
    lettered = _on_lettered_cap(names)
    spelt: list[str | None] = [lettered.get(n) or standard_name(n) or n.strip() for n in names]
    for index, (first, second) in pairs.items():
        referential = (one_reference or _EAR.fullmatch(second)) and not _EAR.fullmatch(first)
        spelt[index] = standard_name(first) if referential else None
    # A cap with both T3 and T7 has two electrodes there, so they keep their own names.
    return [
        new if new is None or spelt.count(new) == 1 else old
        for old, new in zip(names, spelt, strict=True)
    ]


def keep_eeg(stored: Stored, options: ReadOptions) -> Stored:
    """Return a copy with the EEG channels alone, in µV and under their standard names.

    Bad channels are left out or interpolated, and a reference to named channels is applied.
    """
    stored = _with_online_reference(stored, options)
    names, spelt = stored.channels, scalp_names(stored.channels)
    for name, new in _on_lettered_cap(names).items():
        if channel_key(name) in map(channel_key, options.measured_channels):
            raise InputError(
                f"{stored.where}: the channels are numbered by letter, as on BioSemi's large caps, "
                f"so {name} is not the 10-20 site. Name the electrode you mean with --channel, "
                f"where the cap's own {name} is {new}, or give the channels their 10-20 names."
            )
    reasons, apart = _left_out(stored, spelt, options)
    rows = [index for index, name in enumerate(names) if name not in reasons]
    if not rows:
        if options.channels:
            channel_indices(names, options.channels, stored.where)
        raise InputError(
            f"{stored.where} has no EEG channel to read ({_by_reason(reasons)}). "
            "Export the scalp channels against a common reference."
        )
    labels = [
        name if name in apart else new or name for name, new in zip(names, spelt, strict=True)
    ]
    references = channel_indices(labels, options.preprocessing.reference_channels, stored.where)
    dead, notes = _dead(stored, rows, references, options)
    reasons |= dead
    rows = [row for row in rows if names[row] not in dead]
    bad = [row for row, name in enumerate(names) if reasons.get(name) in _BAD]
    if twice := [label for label, n in Counter(labels[row] for row in rows).items() if n > 1]:
        raise InputError(f"{stored.where} has two channels called {twice[0]!r}. Rename one.")

    data: Floats = stored.data if len(rows) == len(names) else np.take(stored.data, rows, axis=-2)
    declared = options.units or stored.units
    units = settle_units(typical_size(data, stored.sfreq_hz), declared, stored.where)
    spare = data if data is not stored.data and data.dtype == np.float64 else None
    data = np.multiply(data, TO_UV[units], out=spare, dtype=np.float64, order="C")
    stated = "as stored" if declared and not stored.units_inferred else "inferred from their size"
    notes.insert(0, f"values in {SPELT[units]}, {'as given' if options.units else stated}")
    in_use = [names[row] for row in (*rows, *references)]

    if options.interpolate and bad:
        scalp = [row for row in rows if names[row] not in apart]
        data, rows, made = _interpolated(data, rows, scalp, bad, labels, stored.positions)
        bad = [row for row in bad if row not in made]
        if made:
            notes.append(f"interpolated: {', '.join(labels[row] for row in made)}")
        if bad:
            notes.append("too few known positions to interpolate from")
        reasons = {name: why for name, why in reasons.items() if names.index(name) not in made}
    for row in references:
        if row in bad:
            raise InputError(
                f"{stored.where}: the reference channel {labels[row]} cannot be used "
                f"({reasons[names[row]]}). Choose another --reference or pass --interpolate; if "
                f"the data were recorded against it, pass --online-reference {labels[row]}."
            )
    if references:
        # The reference need not be among the channels read: BioSemi's mastoids are EXG channels.
        read = [data[..., rows.index(row), :] for row in references if row in rows]
        unread = [stored.data[..., row, :] * TO_UV[units] for row in references if row not in rows]
        reference = np.mean([*read, *unread], axis=0)
        for place, row in enumerate(rows):
            if names[row] not in apart:
                data[..., place, :] -= reference
        if len(references) == 1 and references[0] in rows and len(rows) > 1:
            data = np.delete(data, rows.index(references[0]), axis=-2)
            rows.remove(references[0])
            reasons[names[references[0]]] = "the reference"
    if options.preprocessing.reference == "average" and len(rows) - len(apart) < 2:
        notes.append("a lone channel keeps its reference, since its average is itself")
    if reasons:
        notes.append(f"channels left out: {_by_reason(reasons)}")
    channels = tuple(labels[row] for row in rows)
    positions = None if stored.positions is None else _on_sphere(stored.positions[rows], channels)
    return replace(
        only_marks_on(stored, in_use),
        data=data,
        units="uV",
        channels=channels,
        apart=tuple(apart),
        bad_channels=tuple(labels[row] for row in bad),
        positions=positions,
        notes=(*stored.notes, *notes),
    )


def _left_out(
    stored: Stored, spelt: Sequence[str | None], options: ReadOptions
) -> tuple[dict[str, str], list[str]]:
    """Say why each channel is left out. Also return those read although they are not scalp EEG."""
    wanted, excluded, measured = (
        {*map(channel_key, names)}
        for names in (options.channels, options.exclude, options.measured_channels)
    )
    reasons, apart = {}, []
    for name, new in zip(stored.channels, spelt, strict=True):
        keys, marked = {channel_key(name), channel_key(new or name)}, stored.left_out.get(name)
        scalp = new is not None and is_eeg_name(name) and marked in (None, "marked bad")
        if keys & excluded:
            reasons[name] = "excluded"
        elif wanted and not keys & wanted:
            reasons[name] = "not asked for"
        elif not scalp and not keys & (wanted | measured):
            reasons[name] = "not scalp EEG"
        elif marked == "marked bad":
            reasons[name] = marked
        elif new is None or (channel_key(name) in measured - {channel_key(new)}):
            apart.append(name)  # It is a difference between two sites.
        elif not scalp and not wanted:
            apart.append(name)
    return reasons, apart


def _dead(
    stored: Stored, rows: list[int], references: list[int], options: ReadOptions
) -> tuple[dict[str, str], list[str]]:
    """Say why each channel without a signal is left out, with notes on those that stay."""
    names = stored.channels
    dead = {names[row]: channel_fault(stored.data[..., row, :]) for row in (*rows, *references)}
    dead = {name: fault for name, fault in dead.items() if fault}
    if all(names[row] in dead for row in rows):
        return {}, []  # A wholly dead subject keeps its channels, and loses its trials.
    flat, notes = [name for name in dead if dead[name] == "flat"], []
    live = [row for row in rows if names[row] not in dead]
    key = channel_key(options.online_reference or "")
    online = next((name for name in flat if channel_key(name) == key), None)
    if online and not is_average_referenced(np.take(stored.data[..., :5000], live, axis=-2)):
        flat.remove(online)
        del dead[online]
        notes.append(f"{online} is flat, so it was taken for the online reference and restored")
    elif flat and options.preprocessing.reference != "recorded":
        notes.append(
            "if the data were recorded against a flat channel, name it as --online-reference"
        )
    if not (stored.continuous or options.interpolate or options.preprocessing.for_epochs().flat_uv):
        # Epochs are not screened, and a simulation without noise has flat channels. They go only
        # where they would spoil a mean: the new reference, or that of a region.
        measured = {*map(channel_key, options.measured_channels)}
        region = any(channel_key(names[row]) in measured for row in live)
        spoils = options.preprocessing.reference != "recorded" and len(flat) < len(live)
        kept = [n for n in flat if not (spoils or (region and channel_key(n) in measured))]
        dead = {name: fault for name, fault in dead.items() if name not in kept}
        if kept:
            notes.append(f"flat channels: {', '.join(kept)}; if they are dead, pass --interpolate")
    marked = {names[row] for row in references if stored.left_out.get(names[row]) == "marked bad"}
    return dead | dict.fromkeys(marked, "marked bad"), notes


def channel_fault(channel: Floats) -> str:
    """Say why a channel has no signal; empty if it has one."""
    start = channel.flat[:100]
    if start.size and np.isfinite(start).all() and np.ptp(start):
        return ""  # The first samples settle it for nearly every channel.
    values = channel[np.isfinite(channel)]
    if not values.size:
        return "no values" if channel.size else ""
    return "flat" if np.ptp(values) == 0 else ""


def _interpolated(
    data: Floats,
    rows: list[int],
    scalp: list[int],
    bad: list[int],
    labels: Sequence[str],
    recorded: Floats | None,
) -> tuple[Floats, list[int], list[int]]:
    """Put the ``bad`` channels that have positions back among the ``rows`` that ``data`` holds."""
    names = [labels[row] for row in (*scalp, *bad)]
    placed = None if recorded is None else _on_sphere(recorded[[*scalp, *bad]], names)
    positions = standard_positions(names) if placed is None else placed
    weights = spline_weights(positions[: len(scalp)], positions[len(scalp) :])
    possible = np.isfinite(weights[:, 0])
    made = [row for row, can in zip(bad, possible, strict=True) if can]
    estimates = weights[possible] @ np.take(data, [rows.index(row) for row in scalp], axis=-2)
    order = np.argsort([*rows, *made])
    data = np.take(np.concatenate([data, estimates], axis=-2), order, axis=-2)
    return data, sorted([*rows, *made]), made


def _by_reason(reasons: dict[str, str]) -> str:
    return "; ".join(
        f"{', '.join(name for name in reasons if reasons[name] == reason)} ({reason})"
        for reason in dict.fromkeys(reasons.values())
    )


def _on_sphere(positions: Floats, channels: Sequence[str]) -> Floats | None:
    """Project recorded positions on the standard head, if the names alone do not place them."""
    placed = standard_positions(channels).copy()
    known = np.isfinite(positions).all(axis=1) & positions.any(axis=1)
    if np.isfinite(placed).all() or not known.any():
        return None
    points = positions[known]
    design = np.column_stack([2 * points, np.ones(len(points))])
    fit, _, rank, _ = np.linalg.lstsq(design, (points**2).sum(axis=1), rcond=1e-4)
    # A centre outside the head comes from sites in different units, whose directions still hold.
    is_inside = np.linalg.norm(fit[:3]) < np.median(np.linalg.norm(points, axis=1))
    rays = points - (fit[:3] if rank == 4 and is_inside else 0)
    placed[known] = HEAD_RADIUS_M * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    return placed


def _with_online_reference(stored: Stored, options: ReadOptions) -> Stored:
    """Add a channel of zeros for an online reference that the file leaves out."""
    name = options.online_reference
    if name is None or channel_key(name) in map(channel_key, stored.channels):
        return stored
    zeros = np.zeros_like(stored.data[..., :1, :])
    positions = stored.positions
    return replace(
        stored,
        data=np.concatenate([stored.data, zeros], axis=-2),
        channels=(*stored.channels, name),
        positions=None if positions is None else np.vstack([positions, np.full(3, np.nan)]),
    )


def is_average_referenced(data: Floats) -> bool:
    """Say whether the channels, on the last axis but one, sum to zero."""
    if data.shape[-2] < 2 or not data.size:
        return False
    sample = data[:12] if data.ndim > 2 else data
    sample = sample[..., :: max(1, data.shape[-1] // 1000)]
    return bool(np.abs(sample.mean(axis=-2)).mean() < 1e-3 * np.abs(sample).mean())
