"""Stored results as a report sees them: one component, and the methods that are shown."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

import pandas as pd

from ...core.arrays import Floats
from ...core.component import Component
from ...core.errors import InputError, unknown_name
from ...engine.folder import ResultsFolder
from .looks import display_name, looks
from .page import Drawing, Section
from .plots import can_map, positions_of

Stored = TypeVar("Stored", bound=ResultsFolder)


class View(Generic[Stored]):
    """It shows one ``component`` of ``components``, by default the first.

    ``methods`` has the manifest's entry for each label that is shown, ``looks`` its keywords for
    ``plot``, and ``names`` its name in print.
    """

    by_component = True  # or else tables keep the rows of every component

    def __init__(
        self,
        results: Stored,
        components: Mapping[str, Component],
        methods: Sequence[str] | None = None,
        component: str | None = None,
    ) -> None:
        if component is not None and component not in components:
            raise unknown_name("component", component, components, str(results.folder))
        self.results, self.manifest = results, results.manifest
        self.component = components[component or next(iter(components))]
        self.methods: dict[str, dict[str, Any]] = results._methods(methods)
        self.looks = looks(results._methods())
        self.names = {label: display_name(label) for label in self.looks}
        self._asked_for = methods
        self._tables: dict[str, pd.DataFrame] = {}

        # These tell the headings and the files of several components apart.
        self.prefix = self.suffix = ""
        if len(components) > 1 and self.by_component:
            name = self.component.name
            is_plain = name.isascii() and name.isalnum()
            self.prefix = f"{self.component.title}: "
            self.suffix = f"_{name}" if is_plain else f"__{list(components).index(name) + 1}"

    def table(self, name: str) -> pd.DataFrame:
        """Return a table's rows on this component, without those of methods that are not shown."""
        if name not in self._tables:
            table = self.results.table(name)
            if "component" in table and self.by_component:
                table = table[table["component"] == self.component.name]
            hidden = self.looks.keys() - self.methods.keys()
            for column in table.columns.intersection(["method", "other_method"]):
                table = table[~table[column].isin(hidden)]
            self._tables[name] = table
        return self._tables[name]

    @property
    def positions(self) -> Floats | None:
        """The places of the channels, or None if they make no scalp map."""
        positions = positions_of(self.manifest["channels"].values())
        has_half_a_head = self.component.lateralized
        return positions if can_map(positions) and not has_half_a_head else None

    def among(self, labels: Iterable[str]) -> list[str]:
        """Return the methods shown that are among these labels, in their own order."""
        present = set(labels)
        return [label for label in self.methods if label in present]

    def require(self, found: object, what: str) -> None:
        """Refuse to draw what is not there."""
        if not found:
            raise InputError(f"{self.results.folder} holds no {what} for these methods.")

    def drawing(self, draw: Drawing, *args: Any) -> Drawing:
        """Bind a public figure function to these results, component and choice of methods."""
        name = self.component.name
        return partial(draw, self.results, *args, methods=self._asked_for, component=name)

    def named(self, figures: Mapping[str, Drawing]) -> dict[str, Drawing]:
        """Name this component in the files of these figures, if there are several."""
        return {name + self.suffix: draw for name, draw in figures.items()}

    def headed(self, section: Section) -> Section:
        """Do so in a section, and in its title."""
        title = self.prefix + section.title
        return replace(section, title=title, figures=self.named(section.figures))
