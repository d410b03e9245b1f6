"""gwgbm_compare."""

import shutil

import pytest

from gwgbm_workflow.workflow.graph import box
from tests import pages
from tests.support import call


def test_each_event_has_its_ifar_in_every_run(run, variant, tmp_path):
    call("compare", run.tables.folder, variant.tables.folder, "--output-file", tmp_path / "compare.html")

    rows = pages.read_site(tmp_path)["compare.html"].rows("GW trigger")
    shown = {row["GW trigger"]: row for row in rows}
    assert len(shown) == len(rows)
    assert "absent" in {row[f"{variant.tables.folder.name}: IFAR (yr)"] for row in rows}
    for tables in run.tables, variant.tables:
        own = {pairs[0]["gw_id"]: pairs[0] for pairs in tables.events}
        assert set(list(own)[:10]) <= set(shown)
        for gw_id, row in shown.items():
            expected = ["absent", "", ""]
            if best := own.get(gw_id):
                ifar = f"{'> ' * int(best['ifar_is_limit'])}{best['ifar_yr']:.3g}"
                expected = [ifar, f"{best['event']:.0f}", best["gamma_id"].lstrip("'")]
            titles = "IFAR (yr)", "event", "gamma-ray trigger"
            assert [row[f"{tables.folder.name}: {title}"] for title in titles] == expected


def test_what_cannot_be_compared_is_refused(run, tmp_path, capsys):
    opened, closed = run.tables.folder, shutil.copytree(run.tables.folder, tmp_path / "closed")
    box.close(closed)

    for arguments, cause in (
        ([opened, closed], f"the box is closed in {closed}."),
        ([opened, opened / "../run"], "given twice"),
        ([opened, tmp_path], "is not a workflow"),
        ([opened, "--output-file", run.ini], "ends in .html"),
    ):
        with pytest.raises(SystemExit, match="2"):
            call("compare", "--output-file", tmp_path / "compare.html", *arguments)
        assert cause in capsys.readouterr().err
    assert not (tmp_path / "compare.html").exists()
