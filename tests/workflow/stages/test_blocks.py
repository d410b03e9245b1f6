"""The graph follows the work."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gwgbm_workflow.analysis.preview import Preview
from gwgbm_workflow.core import spans
from gwgbm_workflow.workflow.stages.blocks import Grid
from tests import cases
from tests.gw_files import refusal
from tests.support import call
from tests.workflows import make_and_run

CELL_S, ENOUGH = 2000, 4
STRETCHES = st.lists(st.tuples(st.integers(0, 60_000), st.integers(1, 9000)), min_size=1, max_size=6)


def grid(segments, time_us, reach):
    inside = time_us[spans.contains(segments, time_us)]
    return Grid.of(Preview({"block-duration": CELL_S}, None, segments, None, inside, len(inside)), reach)


@given(STRETCHES, STRETCHES, st.integers(0, 300), st.integers(0, 70_000))
def test_blocks_hold_all_the_time_are_worth_a_job_and_survive_later_data(live, near, count, end_s):
    segments, reach = (spans.coalesce(spans.microseconds([(a, a + n) for a, n in rows])) for rows in (live, near))
    time_us = np.sort(np.random.default_rng(count).integers(0, 70_000 * 10**6, count))
    whole = grid(segments, time_us, reach)

    blocks = whole.blocks()

    assert not len(spans.subtract(segments, spans.microseconds(blocks)))
    assert all(a < b <= c for (a, b), (c, _) in itertools.pairwise(blocks))
    assert not len(spans.intersect(spans.intersect(segments, reach), whole.out_of_reach))
    reached = whole.preview.time_us[~spans.contains(whole.out_of_reach, whole.preview.time_us)] / 1e6
    held = [np.sum((reached >= start) & (reached < end)) for start, end in blocks]
    assert whole.counts(blocks) == held
    assert min(held[:-1], default=ENOUGH) >= ENOUGH and (held[-1] or len(blocks) == 1)
    if len(earlier := spans.clip(segments, 0, end_s * 10**6)):
        kept = grid(earlier, time_us, reach).blocks()[:-1]
        assert blocks[: len(kept)] == kept


def test_a_store_made_for_short_slides_is_not_used_for_longer_ones(tmp_path, capsys):
    case = cases.awkward(seed=1)
    later = [row | {"t": row["t"] + 10**12, "id": f"{row['id']}'"} for row in case.gamma]
    segments = [*case.gamma_segments, *((a + 10**12, b + 10**12) for a, b in case.gamma_segments)]
    make_and_run(tmp_path / "run", cases.Case(case.gw, case.gamma + later, case.gw_segments, segments).write(tmp_path))
    stored = [
        word
        for side in ("gw", "gamma")
        for word in (f"--{side}-files", *sorted(tmp_path.glob(f"run/store/{side.upper()}_TRIGGERS*")))
    ]

    message = refusal(
        capsys, call, "weigh_triggers", *stored, "--max-shift", "all", "--output-file", tmp_path / "s.hdf"
    )

    assert "given maps for shorter slides" in message
