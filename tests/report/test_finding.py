"""Events, and the sentence on what was found, in every state."""

import numpy as np
import pytest

from gwgbm_workflow.report import events, finding
from gwgbm_workflow.store.results import Results

SEARCHED_YR = 0.1


def foreground(*pairs):
    """Each pair is its GW trigger, its IFAR in years, and any of "limit", "small" and "same burst"."""
    ifar_yr = np.array([pair[1] for pair in pairs], float)
    limit, small, same = (np.array([mark in pair for pair in pairs], bool) for mark in ("limit", "small", "same burst"))
    rows = np.arange(len(pairs))
    return {
        "gw_row": np.array([pair[0] for pair in pairs], int),
        "gamma_row": rows,
        "gamma_time": np.where(same, 1.0, 1000.0 * rows),
        "duration": np.ones(len(pairs)),
        "ifar_yr": ifar_yr,
        "p_value": 1 - np.exp(-SEARCHED_YR / ifar_yr),
        "ifar_is_limit": limit,
        "background_too_small": small,
    }


def sentence(table, warnings=(), n_background=1000):
    return finding.sentence(Results(table, {}, {}, {}, {"n_background": n_background}), warnings)


@pytest.mark.parametrize(
    ("pairs", "start", "rarity", "end"),
    [
        ([], "No GW trigger has a gamma-ray trigger", "", "there is no candidate"),
        ([(0, 9.9), (1, 1)], "No event stands out", "event 1 about once in 9.9 years", "p = 0.01"),
        ([(0, 0.01)], "No event stands out", "about once in 3.65 days", "p = 1"),
        ([(0, 50), (0, 40), (1, 1)], "One event stands out", "event 1 about once in 50 years", "p = 0.002"),
        ([(0, 6271, "limit")], "One event stands out", "less than once in 6,270 years", "p < 1.6e-05"),
        ([(0, 50), (1, 20), (2, 1)], "2 events stand out from noise at p < 0.01:", "event 1 about", "p = 0.002"),
        ([(0, 50), (1, 20, "same burst")], "2 events stand out", "some share a gamma-ray burst", "p = 0.002"),
        ([(0, 2, "limit")], "An event is louder than all its background, which is too short", "less", "p < 0.049"),
        ([(0, 3), (1, 2, "limit")], "An event is louder than all", "event 2 less than once", "p < 0.049"),
        ([(0, 50, "limit", "small")], "The search found one event, but", "", "too small to judge it"),
        ([(0, 50, "small"), (1, 2)], "Leaving aside one other event", "no event stands out", "p = 0.049"),
        ([(0, 90, "small"), (1, 50)], "Leaving aside one other event", "event 2 about once in 50 years", "p = 0.002"),
        ([(0, 90, "small"), (0, 50)], "One event stands out", "event 1 about once in 50 years", "p = 0.002"),
    ],
)
def test_the_sentence(pairs, start, rarity, end):
    found = sentence(foreground(*pairs))

    assert found.startswith(start) and rarity in found
    assert found.endswith((f"{end}.", f"({end} for the whole search)."))
    assert ". " not in found


def test_it_points_to_warnings():
    table = foreground((0, 50))

    assert sentence(table, ["Warning: a"]).endswith("search); read the warning below before you rely on this.")
    assert "read the 2 warnings below" in sentence(foreground(), ["Warning: a", "Warning: b"])


def test_a_small_background_is_noticed_in_results_that_mark_no_pair():
    table = foreground((0, 50, "limit"), (1, 50, "limit"))
    del table["background_too_small"]

    assert sentence(table, n_background=19).endswith("2 events, but the background is too small to judge them.")
    assert sentence(table, n_background=20).startswith("2 events stand out")


def test_an_event_has_the_p_astro_of_its_loudest_pair_even_if_another_leads():
    table = foreground((7, 50), (3, 20), (7, 10), (3, 5), (7, 1))
    table["p_astro"] = np.array([np.nan, 0.6, 0.9, np.nan, np.nan])

    leading = events.leading_pairs(table)

    assert [leading[name].tolist() for name in ("event", "ifar_yr", "n_pairs", "p_astro")] == [
        [1, 2],
        [50, 20],
        [3, 2],
        [0.9, 0.6],
    ]
    assert np.isnan(table["p_astro"][0])
