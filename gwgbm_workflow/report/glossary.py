"""The terms that a page spells out where it first uses them."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Term(NamedTuple):
    name: str
    pattern: str
    """A regular expression for the words that call for it."""
    meaning: str


_TERMS = (
    Term("Zero lag", "[Zz]ero[ -]lag", "the data as observed. Time slides shift them, to give chance pairs."),
    Term("IFAR", "IFARs?", "inverse false-alarm rate, the mean wait for noise to give something as loud."),
    Term("Exclusive IFAR", "[Ee]xclusive IFARs?", "the IFAR with the loudest events left out of the time slides."),
    Term("FAR", "FARs?", "false-alarm rate."),
    Term("p-value", "p-values?", "the chance that noise gives something as loud in the whole search."),
    Term("p_astro", "p_astro", "the probability of being astrophysical; for a pair, of being a joint signal."),
    Term("dt", "dt", "the gamma-ray time, with any shift, minus the GW time."),
    Term("I_t", "I_t", "the weight that the prior on the delay gives to a pair's delay."),
    Term("I_sky", "I_sky", "the overlap of the two sky maps; above 1 they agree better than by chance."),
    Term("LLR", "LLRs?", "a gamma-ray trigger's log-likelihood ratio, of a burst over background."),
    Term("SNR", "SNRs?", "signal-to-noise ratio."),
    Term("Qg", "Qg", "a GW trigger's Bayes factor of noise over signal; small is signal-like."),
    Term("Qγ (Qgamma)", "Qγ|Qgamma", "a gamma-ray trigger's Bayes factor of noise over signal; small is signal-like."),
    Term("BCI", "BCI", "the Bayes factor of a coherent GW signal over incoherent ones, such as glitches."),
    Term("BSN", "BSN", "the Bayes factor of a GW signal over Gaussian noise."),
)
_STATISTIC = "the number by which pairs are ranked; large is signal-like."


def first_uses(texts: Iterable[str], statistic: str = "") -> Iterator[list[Term]]:
    """Yield for each text the terms that no earlier one used. ``statistic`` says which one this search has.

    >>> [[term.name for term in new] for new in first_uses(["IFARs and BCI", "Qgamma, IFAR", "width"])]
    [['IFAR', 'BCI'], ['Qγ (Qgamma)'], []]
    """
    left = [*_TERMS, Term("The statistic, ln L", "ln L|[Ss]tatistic", f"{_STATISTIC} {statistic}".strip())]
    for text in texts:
        new = [term for term in left if re.search(rf"\b(?:{term.pattern})\b", text)]
        left = [term for term in left if term not in new]
        yield new
