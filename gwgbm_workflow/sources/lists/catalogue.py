"""What it takes to know a public catalogue."""

from typing import ClassVar

import numpy as np

from ...core.columns import Array
from ...formats.tables import UserTable


class Catalogue:
    """A list that is recognised by its heading, and so needs no ``columns``."""

    name: ClassVar[str]
    title: ClassVar[str]
    heading: ClassVar[tuple[str, ...]]
    """Columns that it always has. The first gives its times."""
    renames: ClassVar[dict[str, str]] = {}
    """Our name for each column that needs nothing else, with its heading. A download may leave some out."""
    missing: ClassVar[tuple[str, ...]] = ()
    """What it writes for a value that it lacks."""
    class_column: ClassVar[str] = ""
    """The column by which ``unwanted`` chooses rows, unless ``rows`` names that column."""
    systematic_error: ClassVar[str] = "none"
    """The model of the error that its positions' widths leave out."""
    fluence_band: ClassVar[str] = ""
    """The energies that its fluences cover."""

    def recognises(self, table: UserTable) -> bool:
        return all(name in table for name in self.heading)

    def unwanted(self, table: UserTable) -> dict[str, Array]:
        """Return, by reason, the rows that are not of the kind that the search is for."""
        return {}

    def untimed(self, table: UserTable) -> Array:
        """Say of each row whether the catalogue gives it no time."""
        return np.zeros(len(table), bool)

    def derived(self, table: UserTable) -> dict[str, Array]:
        """Return those of our columns that are worked out from the catalogue's."""
        return {}

    def fluence(self, table: UserTable) -> Array:
        """Return the fluences in erg/cm2, if no column is called so."""
        return np.full(len(table), np.nan)

    def followed_up(self, table: UserTable) -> Array:
        """Say of each row whether its position may have been found by follow-up, and so through a GW map."""
        return np.zeros(len(table), bool)
