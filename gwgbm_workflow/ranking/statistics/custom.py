"""The public base class of a user's own statistic. ``own`` lets a search use it."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from ...core.columns import Array


class Statistic:
    """A ranking of your own: ``ln L = gw_weight + gamma_weight + ln I_t + ln I_sky``, and perhaps a ``pair_term``.

    Subclass it, list the columns that you read, and write the two weights. The first paragraph of the subclass's
    docstring describes it on the pages.

    Attributes:
        gw_columns: The columns that every GW trigger must have a value in.
        gamma_columns: The same for the gamma-ray triggers.
        gw_optional: Columns that are NaN, or empty text, where a GW trigger has no value.
        gamma_optional: The same for the gamma-ray triggers.
        uses_delay: Whether ln I_t, the prior on the delay, is added.
        uses_sky: Whether ln I_sky, the overlap of the sky maps, is added.
    """

    gw_columns: Sequence[str] = ()
    gamma_columns: Sequence[str] = ()
    gw_optional: Sequence[str] = ()
    gamma_optional: Sequence[str] = ()
    uses_delay: bool = True
    uses_sky: bool = True

    def gw_weight(self, triggers: Mapping[str, Array]) -> ArrayLike:
        """Weigh GW triggers. A trigger's weight may depend only on its own row, and on what ``fit`` has kept.

        Args:
            triggers: An array for each listed column.

        Returns:
            Each trigger's term of ln L, a natural logarithm; or one number for all. ``-inf`` ranks a trigger last.
        """
        raise NotImplementedError

    def gamma_weight(self, triggers: Mapping[str, Array]) -> ArrayLike:
        """Weigh gamma-ray triggers, as ``gw_weight`` does the GW ones."""
        raise NotImplementedError

    def fit(self, gw: Mapping[str, Array], gamma: Mapping[str, Array]) -> None:
        """Keep on ``self`` what the weights need to know of the whole lists, such as a median. This is optional.

        It is called on a copy, before any weight, and must give the same each time. Never compare the two lists'
        times here: that looks at zero lag.

        Args:
            gw: The listed columns of the run's GW triggers, after the cuts.
            gamma: Those of its gamma-ray triggers.
        """

    def pair_term(self, gw_weight: Array, gamma_weight: Array) -> ArrayLike | None:
        """Add a term that depends on both triggers. This is optional, and cannot use what ``fit`` has kept.

        Args:
            gw_weight: The weights of some GW triggers.
            gamma_weight: Those of some gamma-ray triggers, in a shape that broadcasts with the first.

        Returns:
            The term of ln L of each pair.
        """
        return None
