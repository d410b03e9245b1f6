"""Follow-up pages, their sky maps, waterfalls and spectrograms."""

import math
import re
from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from ligo.skymap.io import read_sky_map, write_sky_map
from ligo.skymap.postprocess import crossmatch
from matplotlib.image import imread

from gwgbm_workflow.core import sky
from gwgbm_workflow.formats.times import MET_TO_GPS
from gwgbm_workflow.localise.joint import combine
from gwgbm_workflow.report import sky_maps, style, time_plots
from tests import cases, gbm_files, pages
from tests.brute_force import US
from tests.strain_files import write_blip
from tests.support import call
from tests.workflows import make, run_nodes

FIRST = "open_box/2_followups/candidate_1"


def run_open_box(folder, ini, *overrides):
    """Run a workflow with one follow-up, without the closed box's slower page. Return the follow-up."""
    made = make(folder, ini, overrides=["followup:candidates:1", "followup:background:0", *overrides])
    run_nodes(replace(made, jobs=[job for job in made.jobs if job.name != "page_closed_box"]))
    (folder / "results/index.html").touch()
    return pages.read_site(folder / "results")[f"{FIRST}/index.html"]


def test_ligo_skymap_reads_the_joint_map_and_finds_the_same_areas(run):
    path, page = str(run.results / FIRST / "joint.fits.gz"), run.pages[f"{FIRST}/index.html"]
    shown = [float(area) for area in re.search(r"are (\S+) deg² \(50%\) and (\S+) deg²", page.text).groups()]
    product = run.case.gw[-1]["prob"] * run.case.gamma[-1]["prob"]

    prob, header = read_sky_map(path)

    assert prob == pytest.approx(product / product.sum(), rel=1e-5, abs=1e-12)
    assert header["gps_time"] == pytest.approx(run.case.gw[-1]["t"] / US, abs=1e-3, rel=0)
    assert header["HISTORY"][0].startswith("Simulated")
    areas = crossmatch(read_sky_map(path, moc=True), contours=(0.5, 0.9)).contour_areas
    assert shown == pytest.approx(areas, rel=0.005)


def test_the_overlap_from_the_files_is_the_searchs(run):
    for name, row in ("candidate_2", run.tables.events[1][0]), ("background_1", run.tables.background[0]):
        text = run.pages[f"open_box/2_followups/{name}/index.html"].text

        assert float(re.search(r"drawn here is (\S+)\. ", text)[1]) == pytest.approx(row["i_sky"], rel=0.02)


def test_the_louder_background_pairs_are_listed(run):
    candidate = run.tables.events[1][0]
    louder = [row["ln_stat"] for row in run.tables.background if row["ln_stat"] >= candidate["ln_stat"]]

    rows = run.pages["open_box/2_followups/candidate_2/index.html"].rows("Shift (s)")

    assert [float(row["ln L"]) for row in rows] == pytest.approx(louder[:10], abs=0.006)


def test_credible_areas_of_a_gaussian():
    areas = [-2 * math.pi * 3**2 * math.log(1 - level) for level in (0.5, 0.9)]

    assert sky_maps.credible_regions(sky.fisher_map(128, 30, 40, 3)).areas_deg2 == pytest.approx(areas, rel=0.003)


def test_the_earth_is_cut_out_of_the_joint_map(tmp_path):
    write_sky_map(str(gw_map := tmp_path / "gw.fits"), np.full(12 * 32**2, 1 / (12 * 32**2)), nest=True)

    joint = combine(gw_map, sky.fisher_map(16, 0, 0, 20), (0, -90, 90)).pixels.flat(order=5)

    dec = hp.pix2ang(32, np.arange(len(joint)), nest=True, lonlat=True)[1]
    assert (joint[dec < -3].sum(), joint[dec > -3].sum()) == (0, pytest.approx(1))


def test_the_sun_is_where_the_gbm_team_puts_it(data):
    with fits.open(data / "gbm/real/glg_healpix_all_bn231012231.fit") as file:
        time, header = file[0].header["TRIGTIME"] + MET_TO_GPS, file[1].header

    assert sky_maps.sun_position(time) == pytest.approx((header["SUN_RA"], header["SUN_DEC"]), abs=0.02)


def test_the_map_and_the_earth_are_drawn_where_the_axes_say(tmp_path):
    regions = sky_maps.credible_regions(sky.fisher_map(32, 70, 35, 8))
    figure = sky_maps.all_sky_figure("", regions, (250, -20, 30), sun=(0, 80))
    figure.savefig(tmp_path / "map.png")
    image, to_screen = imread(tmp_path / "map.png"), figure.axes[0].get_transform("world")

    def colour(ra, dec):
        x, y = to_screen.transform([(ra, dec)])[0].round().astype(int)
        return image[-y, x, :3]

    assert colour(70, 35).max() < 0.4
    assert (colour(240 - 7, -20).argmax(), colour(70, -35).argmax()) == (
        2,
        0,
    )  # blue, and the pale red of no probability


def test_a_pair_with_no_overlap_and_a_position_in_place_of_a_map(tmp_path):
    rng, north = np.random.default_rng(0), cases.blob(16, 0, 90, 5)
    north[north < 1e-9] = 0
    segments = [(cases.T0, cases.T0 + 1000 * US)]
    gamma = cases.gamma_trigger(rng, "B", cases.T0 + 502 * US, north)
    ini = cases.Case([cases.gw_trigger(rng, "G", cases.T0 + 500 * US, north)], [gamma], segments, segments).write(
        tmp_path
    )
    (tmp_path / "gamma.csv").write_text(
        f"gps_time,duration,spectrum,llr,q_gamma,ra_deg,dec_deg,sigma_deg\n{gamma['t'] / US},0.5,hard,9,1,0,-90,1\n"
    )

    page = run_open_box(tmp_path / "run", ini, "coinc:sky-overlap:all-sky", "workflow-gamma:nside:16")

    assert page.facts("The pair")["ln L"] == "-inf"
    assert "no joint map" in page.text
    assert "drawn from its position" in page.text


def test_targeted_search_bins_and_strain_are_shown_at_the_right_times(data, tmp_path, monkeypatch):
    gps, drawn = gbm_files.GPS + 0.25, {}
    frame = write_blip(tmp_path, "H1", gbm_files.GPS - 32, blip_gps=gps - 1.5)
    gw_map = data / "gw/skymaps/S190814bv_bayestar.multiorder.fits"
    (tmp_path / "gw.csv").write_text(f"gps_time,rho_hat,snr_ratio,skymap\n{gps},9,0.4321,{gw_map}\n")
    (tmp_path / "gw.txt").write_text(f"{gbm_files.GPS - 200} {gbm_files.GPS + 200}\n")
    (ini := tmp_path / "a.ini").write_text(
        "[workflow-gw]\ntriggers = gw.csv\nsegments = gw.txt\n[coinc]\nstatistic = naive-time\n"
        f"[workflow-gamma]\ntargeted-search = {data}/gbm/made/v1.1\n"
        f"[skymap]\nframe-files = {frame}\nchannel-name = H1:SIM L1:SIM\n"
    )

    def new_axes(*labels, make=style.new_axes, **settings):
        figure, axes = make(*labels, **settings)
        monkeypatch.setattr(figure, "clear", lambda: None)
        drawn[settings.get("title")] = axes
        return figure, axes

    monkeypatch.setattr(time_plots.style, "new_axes", new_axes)

    page = run_open_box(tmp_path / "run", ini)

    assert "no data around this time for L1" in page.text
    assert re.search(r"SNR in the strain, over the search's\s*0\.43", page.text)
    (mesh,) = drawn["H1"].collections
    row, column = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    assert mesh.get_coordinates()[row, column].tolist() == [pytest.approx(-1.5, abs=0.02), pytest.approx(150, rel=0.1)]
    every, used = (drawn[title].collections[0] for title in ("Every bin", "Triggers that were searched"))
    with np.load(data / "gbm/made/v1.1/full_results.npz") as full:
        in_view = np.abs(full["tstart"] + full["duration"] / 2 - 1.984) < 5
        assert set(np.maximum(full["loglr"][in_view], 1)) <= set(every.get_array().tolist())
    assert used.get_array().round(2).tolist() == [5.28, 78.17]  # the third trigger is 8.3 s earlier, out of view
    for boxes in used.get_paths()[-1], every.get_paths()[-1]:
        assert boxes.get_extents().intervalx == pytest.approx([-0.256, 0.256], abs=1e-5)
    assert drawn["Triggers that were searched"].lines[-1].get_xdata()[0] == pytest.approx(0.25 - 1.984)


@pytest.fixture
def inputs(run):
    folder = run.tables.folder
    files = ["--search-file", folder / "work/SEARCH.hdf", "--background-file", folder / "work/BACKGROUND.hdf"]
    return [*files, "--results-file", run.results / "open_box/results.hdf"]


def test_a_wrong_channel_is_named_with_the_right_one(inputs, tmp_path, capsys):
    strain = "--frame-files", write_blip(tmp_path, "H1", gbm_files.GPS, gbm_files.GPS), "--channel-name", "H1:STRAIN"

    with pytest.raises(SystemExit, match="2"):
        call("followup", *inputs, *strain, "--output-dir", tmp_path / "pages")

    assert re.search("--channel-name names H1:STRAIN.*H1:SIM", capsys.readouterr().err)
    assert not (tmp_path / "pages").exists()


def test_a_folder_with_other_files_is_not_replaced(run, inputs, capsys):
    with pytest.raises(SystemExit, match="2"):
        call("followup", *inputs, "--output-dir", run.results / "open_box")

    assert "other than earlier follow-ups" in capsys.readouterr().err
