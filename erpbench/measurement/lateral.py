"""Contralateral minus ipsilateral waves, such as the N2pc and the LRP."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.channels import channel_key, standard_name
from ..core.component import Component
from ..core.errors import InputError
from ..core.recording import Recording
from ..io import as_label, reject

_SITE = re.compile(r"([A-Za-z]+)(\d+)(h?)")


def site_pair(name: str) -> tuple[str, str] | None:
    """Return the left and right sites of a 10-05 channel's pair, or of one such as D19/B22."""
    left, slash, right = name.partition("/")
    if slash:
        return left, right
    found = _SITE.fullmatch(standard_name(name) or "")
    if found is None:
        return None
    odd = (int(found[2]) - 1) // 2 * 2 + 1
    return f"{found[1]}{odd}{found[3]}", f"{found[1]}{odd + 1}{found[3]}"


def lateralized(component: Component) -> Component:
    """Name each measurement site as its pair's difference is named."""
    names = component.channels
    if len(names) == 2 and not any(standard_name(name) or site_pair(name) for name in names):
        names = ("/".join(names),)
    for name in names:
        if site_pair(name) is None:
            raise InputError(
                f"--left and --right need a pair of channels, and {name} has no mirror image in "
                "the 10-05 system. Give a lateral --channel such as PO7, or name the left and "
                "the right one, as in --channel D19/B22."
            )
    sites = dict.fromkeys(map(_difference_name, names))
    return component.model_copy(update={"channels": tuple(sites), "lateralized": True})


def _difference_name(name: str) -> str:
    """A pair of 10-05 sites goes by the left one, and any other by both."""
    pair = site_pair(name)
    return name if pair is None or "/" in name else pair[0]


@dataclass(frozen=True)
class Sides:
    """The conditions, or the values of one metadata column, that mean left and right."""

    left: Sequence[str]
    right: Sequence[str]

    def signs(self, recording: Recording) -> NDArray[Any]:
        """Return for each trial −1 if it is left, +1 if right, and otherwise 0."""
        metadata, found = recording.trials.metadata, dict[str, NDArray[Any]]()
        for column in metadata.columns:
            labels = metadata[column].astype(object).map(lambda value: as_label(value).casefold())
            left = labels.isin([name.casefold() for name in self.left])
            right = labels.isin([name.casefold() for name in self.right])
            if left.any() or right.any():
                found[column] = right.to_numpy(dtype=int) - left.to_numpy(dtype=int)
        if "condition" in found:
            return found["condition"]
        if len({signs.tobytes() for signs in found.values()}) != 1:
            cause = (
                f"several columns hold them ({', '.join(found)})" if found else "no trial has them"
            )
            raise InputError(
                f"{recording.where}: the sides are {', '.join([*self.left, *self.right])}, but "
                f"{cause}. Give --left and --right conditions, or the values of one column."
            )
        return next(iter(found.values()))

    def contra_minus_ipsi(
        self, recording: Recording, keys: Sequence[NDArray[Any]], measured: Sequence[str]
    ) -> Recording:
        """Put each pair's difference in its place, and drop all other channels.

        The ``measured`` channels may name pairs that the 10-05 system does not know.

        The hemispheres also differ whatever the side, and that would stay in an average over
        unequal numbers of left and right trials. It is taken out, among the trials that have the
        same ``keys``, so that their average weighs both sides equally.
        """
        trials = recording.trials
        index = {channel_key(name): at for at, name in enumerate(trials.channels)}
        complete = {
            _difference_name(name): [index[channel_key(site)] for site in pair]
            for name in (*trials.channels, *measured)
            if (pair := site_pair(name)) and all(channel_key(site) in index for site in pair)
        }
        if not complete:
            raise InputError(
                f"{recording.where} has no pair of left and right channels with 10-05 names, such "
                "as PO7 and PO8. Name two that it has, as in --channel D19/B22."
            )
        lefts, rights = np.array(list(complete.values())).T
        left = replace(trials.pick([trials.channels[at] for at in lefts]), channels=tuple(complete))
        data = left.data_uv - trials.data_uv[:, rights]
        signs = self.signs(recording) if len(trials) else np.zeros(0)
        usable: Any = np.isfinite(data).all(axis=(1, 2)) & data.any(axis=(1, 2))
        reasons = np.where(signs == 0, "neither left nor right", "").astype(object)
        groups = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys))), dropna=False)
        for members in map(np.asarray, groups.indices.values()):
            sides = [members[usable[members] & (signs[members] == sign)] for sign in (-1, 1)]
            if all(map(len, sides)):
                whatever_the_side = np.mean([data[side].mean(axis=0) for side in sides], axis=0)
                data[np.concatenate(sides)] -= whatever_the_side
            else:
                reasons[np.concatenate(sides)] = "no trial of the other side in its condition"
        lateral = replace(left, data_uv=data * signs[:, None, None])
        history = replace(recording.history, average_reference=False)
        return reject(replace(recording, trials=lateral, history=history), reasons)
