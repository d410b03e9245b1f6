"""The benchmark's scaling of samples to O2, against a hand calculation on round samples."""

import copy

import pytest

from benchmarks import whole_run

TENTH = ("read_gw", "weigh_triggers", "slide_chunk", "combine_statistic", "coinc", "plan_removal", "exclusive_chunk")
TENTH += ("significance", "sensitivity", "page", "followup", "export_gamma", "make_workflow", "run_local")
SAMPLES = {
    "photons": {
        "our_cpu_s": 12,
        "maps_per_hour": 200,
        "official_cpu_s": 4600,
        "official_map_cpu_s": 5,
    },
    "qgamma": {"points": 2 * 780_206, "train_s": 30, "evaluate_s": 6, "sklearn_scaled_s": 360_000},
    "tenth": {"pairs": 1.8e7, "raven_ns": 400_000},
    "strain": {"sparse_cpu_s": 1.8, "pycbc_make_skymap_cpu_s": 36},
    "gamma-ray map": {"map_cpu_s": 0.01},
    "qg with bayestar": {"map_cpu_s": 18},
    "run from photons": {
        "cpu_s": {"qgamma_injections": 18, "qg_injections": 36, "qg_kde": 180, "inject": 10, "followup": 72},
        "loading_s_per_hour": 0.1,
        "survey_s_per_hour": 0.05,
    },
    "run from triggers": {"cpu_s": dict.fromkeys(TENTH, 3.6), "reading_s": 0.2},
}
BY_HAND = {
    "binning and searching photons": (15.778, 4860),  # 10 s for 5,680 hours; 3,600 s for 4,860
    "gamma-ray maps": (2.1672, 1083.6),  # 780,206 maps at 0.01 s and at 5 s
    "Qγ's injections": (0.05, None),  # ten jobs
    "training and evaluating Qγ": (0.01, 50),  # scikit-learn for half of its points
    "reading GW triggers": (0.01, None),
    "GW maps from strain": (7.635, 152.7),  # 15,270 maps
    "the check of the localiser": (0.0165, None),  # 3 maps at 19.8 s
    "Qg's injections, noise sample and training": (1.1, 5),  # 180 s, 2,000 maps and 180 s; 1,000 maps
    "injections for the sensitivity": (0.54444, None),  # 116 jobs at 10 + 2 s, and 568 s of loading
    "weighing": (0.01, None),
    "background": (0.11, 20),  # 1.8e8 pairs at 0.4 ms
    "zero lag, significance and sensitivity": (0.05, None),
    "pages, follow-ups and tables": (0.05, None),
    "making and running the workflow": (0.098889, None),  # 72 s, and 284 s for the files' headers
    "total": (27.630, 6171.3),
}


def test_every_stage_is_scaled_as_by_hand(tmp_path):
    hours = whole_run.measure(tmp_path, copy.deepcopy(SAMPLES))

    assert list(hours) == list(BY_HAND)
    for title, (ours, theirs) in BY_HAND.items():
        assert hours[title]["ours"] == pytest.approx(ours, rel=1e-4), title
        assert hours[title]["theirs"] == (theirs and pytest.approx(theirs, rel=1e-4)), title
    assert whole_run.targets(hours)[0][1:] == (pytest.approx(27.630, rel=1e-4), "<=", 50)
    lines = whole_run.table(hours).splitlines()
    assert "| gamma-ray maps | 2.2 | 1,100 | Targeted Search |" in lines
    assert "| Qγ's injections | 0.05 |  |  |" in lines


def test_a_kind_of_job_that_no_stage_pays_for_is_refused(tmp_path):
    samples = copy.deepcopy(SAMPLES)
    samples["run from photons"]["cpu_s"]["merge_bursts"] = 1

    with pytest.raises(ValueError, match="No stage is charged for merge_bursts"):
        whole_run.measure(tmp_path, samples)
