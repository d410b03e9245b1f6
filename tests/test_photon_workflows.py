"""Whole workflows that make their gamma-ray triggers from photons."""

import shutil

import healpy
import numpy as np
import pytest

from gwgbm_workflow.analysis import samples
from gwgbm_workflow.core import sky, spans
from gwgbm_workflow.core.spans import SECOND
from gwgbm_workflow.core.triggers import EARTH_COLUMNS
from gwgbm_workflow.simulate.photons import fits_files
from gwgbm_workflow.store import injections, models
from gwgbm_workflow.store import triggers as stored
from tests import archive_server, photon_runs, workflows
from tests.photon_runs import END, HOUR, NO_TRAINING, START, Searched, jobs, outputs, search
from tests.support import call, run

DAY = "2017/08/17/current"
LATER = 1187172084
"""Two days on, and two minutes before the simulated orbit enters the Anomaly."""
BURST = START + 50
BOUNDS = [f"workflow:start-time:{START}", f"workflow:end-time:{END}"]
SHORT_BLOCKS = "workflow-gamma:block-duration:100"
TRAINING = "qgamma_kde:injections:20"
INJECTIONS = [
    "workflow-injections:count:100",
    "workflow-injections:max-distance:450",
    "workflow-injections:compare:full",
]
NO_FILE, OUT_OF_REACH = "no file of photons", "out of every slide's reach"


@pytest.fixture(scope="module")
def simulation(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photons")
    photon_runs.simulate(
        folder, START, END, "--signals", 1, "--gw-per-day", 2500, "--burst", BURST, 300, 40, 0.25, 0.25
    )
    return folder


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    return photon_runs.simulate(tmp_path_factory.mktemp("later"), LATER, LATER + 180, "--signals", 0).parent


@pytest.fixture(scope="module")
def ini(simulation, tmp_path_factory):
    """Write the simulation's ini with other keys of [workflow-gamma], or with more sections."""

    def write(more="", **keys):
        gamma = {"photons": simulation / "photons", "response": simulation / "response"}
        gamma |= {key.replace("_", "-"): value for key, value in keys.items()}
        return photon_runs.write_ini(tmp_path_factory.mktemp("ini") / "photons.ini", simulation, gamma, more)

    return write


@pytest.fixture(scope="module")
def whole(ini, tmp_path_factory):
    """The search in one block, with Qgamma trained on simulated bursts, and with injections."""
    folder = tmp_path_factory.mktemp("whole")
    made = workflows.make(folder, ini(), overrides=[*BOUNDS, TRAINING, *INJECTIONS])
    workflows.run_nodes(made, skip=workflows.PAGES)
    return Searched(made)


@pytest.fixture
def copied(simulation, tmp_path):
    """A copy of the photons, to take files from."""
    return shutil.copytree(simulation / "photons", tmp_path / "daily")


@pytest.fixture
def refusal(tmp_path, capsys):
    """Return the one message with which making a workflow, or else another step, ends for bad input."""

    def refuse(*inis, overrides=(), step=workflows.make):
        with pytest.raises(SystemExit) as end:
            step(tmp_path / "refused", *inis, overrides=overrides)
        assert end.value.code == 2
        message = capsys.readouterr().err
        assert message.count("error:") == 1
        return message

    return refuse


def remove(folder, pattern):
    paths = list(folder.rglob(pattern))
    assert paths
    for path in paths:
        path.unlink()


def again(made, executable, output, monkeypatch, **flags):
    """Run a node by hand with other values for some flags."""
    arguments = list(jobs(made, executable)[0].arguments)
    for flag, values in (flags | {"output_file": [output]}).items():
        first = arguments.index(f"--{flag.replace('_', '-')}") + 1
        stop = next((n for n in range(first, len(arguments)) if str(arguments[n]).startswith("--")), len(arguments))
        arguments[first:stop] = values
    monkeypatch.chdir(made.folder)
    call(executable, *arguments)
    return output


def test_the_joint_signal_ranks_first_and_a_lone_burst_is_found(whole, simulation):
    truth = [line.split(",") for line in (simulation / "truth.csv").read_text().splitlines()]
    (signal,) = (row[1] for row in truth if row[0] == "gw" and row[3] == "signal")
    assert workflows.Tables(whole.made.folder).foreground[0]["gw_id"] == signal
    loud_s = whole.triggers["time_us"][whole.triggers["llr"] > 30] / SECOND
    assert np.abs(loud_s - BURST).min() < 0.25
    assert whole.accounted_s == END - START


def test_no_result_depends_on_the_length_of_the_blocks(whole, ini, tmp_path):
    made = workflows.make(tmp_path, ini(), overrides=[*BOUNDS, TRAINING, SHORT_BLOCKS])
    workflows.run_nodes(made, skip=workflows.PAGES)

    assert (len(jobs(made, "bin_photons")), len(whole.blocks)) == (2, 1)
    assert len(jobs(made, "search_photons")) > 3
    Searched(made).assert_same(whole)
    ours, theirs = (workflows.Tables(each.folder).foreground for each in (made, whole.made))
    for name in "gw_id", "gamma_id", "ln_q_gamma", "n_louder":
        assert [pair[name] for pair in ours] == [pair[name] for pair in theirs]
    # Overlaps are sums in single precision, whose order follows the files.
    assert [pair["ln_stat"] for pair in ours] == pytest.approx([pair["ln_stat"] for pair in theirs], abs=1e-5)


@pytest.mark.parametrize("max_shift", [300, 200_000])
def test_every_second_is_searched_or_lost_for_one_reason_whatever_the_blocks(
    ini, simulation, later, tmp_path, max_shift
):
    first, last = START + 100, LATER + 4000
    segments = tmp_path / "segments.txt"
    segments.write_text(f"{START} {START + 150.5}\n{START + 160} {HOUR + 60}\n{END - 1} {last + 500}\n")
    config = ini(photons=f"{simulation}/photons {later}/photons", segments=segments)
    overrides = [f"workflow:start-time:{first}", f"workflow:end-time:{last}", f"workflow-slides:max-shift:{max_shift}"]

    one = search(tmp_path / "one", config, overrides=[*overrides, "workflow-gamma:block-duration:1000000"])
    many = search(tmp_path / "many", config, overrides=[*overrides, SHORT_BLOCKS])

    many.assert_same(one)
    assert len(one.blocks) == 1 < len(many.blocks)
    assert one.accounted_s == last - first
    assert one.lost["outside the segments"] == 9.5 + END - 1 - (HOUR + 60)
    if max_shift == 300:
        assert one.lost[OUT_OF_REACH] == last - 1187011000
        assert not any("170819" in word for job in many.made.jobs for word in job.arguments if "tte" in word)
    else:
        assert one.lost.keys() >= {NO_FILE, "in the South Atlantic Anomaly", "within saa-margin of the Anomaly"}
        assert OUT_OF_REACH not in one.lost
        assert any(not len(block.segments) for block in many.blocks)
        assert spans.contains(one.triggers.segments, np.array([(LATER + 45) * SECOND])).all()


def test_a_search_without_any_trigger_keeps_its_live_time(whole, ini, tmp_path):
    found = search(tmp_path, ini(min_llr=1e5), overrides=[f"workflow:end-time:{START + 100}", SHORT_BLOCKS])

    assert len(found.triggers) == 0
    assert found.triggers.segments.tolist() == spans.clip(whole.triggers.segments, 0, (START + 100) * SECOND).tolist()
    assert found.accounted_s == 100


def test_extending_a_run_leaves_the_earlier_nodes_done(ini, simulation, later, tmp_path):
    config = ini(photons=f"{simulation}/photons {later}/photons")
    overrides = [SHORT_BLOCKS, "workflow-slides:max-shift:200000", f"workflow:start-time:{HOUR - 100}"]
    before = search(tmp_path, config, overrides=[*overrides, f"workflow:end-time:{LATER + 50}"])
    after = search(tmp_path, config, overrides=[*overrides, f"workflow:end-time:{LATER + 180}"])

    earlier = {name for name in before.ran if name[-1].isdigit() and int(name.split("-")[1]) < END}
    assert len(earlier) > 4
    assert earlier.isdisjoint(after.ran)
    assert earlier < {job.name for job in after.made.jobs}
    assert after.accounted_s == before.accounted_s + 130


def test_photons_beyond_the_end_of_a_position_history_are_lost_for_that_reason(ini, tmp_path):
    history = tmp_path / "glg_poshist_all_170817_v00.fit"
    fits_files.write_position_history(history, START - 2000, START + 30)

    found = search(tmp_path / "run", ini(position_history=history), overrides=BOUNDS)

    assert found.lost["no position history"] == pytest.approx(END - START - 30, abs=1)
    assert NO_FILE not in found.lost


class TestArchive:
    def test_it_gives_the_triggers_of_the_files_and_leaves_none_behind(self, whole, ini, simulation, tmp_path):
        with archive_server.serve(simulation / "photons") as server:
            config = ini(photons=None, archive_url=server.url, archive_rate=1000)
            workflows.make(tmp_path, config, overrides=[*BOUNDS, "workflow:accounting-group:test"])
            assert server.requests == []
            dag = (tmp_path / "test.dag").read_text().splitlines()
            server.fail("_n3_170817_13z", cut=1000)
            found = search(tmp_path, config, overrides=BOUNDS)

        found.assert_same(whole)
        assert len(server.asked("glg_tte")) == 2 * 14 + 1
        assert [path for path in tmp_path.rglob("*") if "glg_" in path.name or "download" in path.name] == []
        assert [line for line in dag if line.startswith("MAXJOBS")] == ["MAXJOBS bin_photons 4"]
        assert all(f"CATEGORY {job.name} bin_photons" in dag for job in jobs(found.made, "bin_photons"))

    def test_nothing_is_downloaded_without_the_key(self, whole):
        assert not any("--archive-url" in job.arguments for job in whole.made.jobs)

    def test_only_what_the_disk_lacks_is_downloaded(self, whole, ini, simulation, copied, tmp_path):
        remove(copied, "*_13z_*")
        remove(copied, "*_n5_*")
        with archive_server.serve(simulation / "photons") as server:
            config = ini(photons=copied, position_history=copied, archive_url=server.url, archive_rate=1000)
            search(tmp_path / "run", config, overrides=BOUNDS).assert_same(whole)

        assert [len(server.asked(name)) for name in ("_13z", "_12z", "n5_170817_12z", "poshist")] == [14, 1, 1, 0]

    def test_a_missing_hour_is_lost_time(self, ini, copied, tmp_path):
        remove(copied, "*_13z_*")
        with archive_server.serve(copied) as server:
            found = search(tmp_path / "run", ini(photons=None, archive_url=server.url), overrides=BOUNDS)

        assert found.lost[NO_FILE] == pytest.approx(END - HOUR, abs=0.1)
        assert found.triggers.segments.max() / SECOND < HOUR + 0.1
        assert found.accounted_s == END - START

    def test_a_day_without_a_position_history_is_an_error(self, ini, copied, refusal):
        remove(copied, "glg_poshist*")
        with archive_server.serve(copied) as server:
            message = refusal(ini(photons=None, archive_url=server.url), overrides=BOUNDS, step=search)

        assert "no position history for the photons of the day 2017-08-17" in message
        assert server.asked("glg_tte") == []

    def test_the_segments_can_take_out_a_damaged_hour(self, ini, copied, tmp_path, refusal):
        damaged = copied / DAY / "glg_tte_n0_170817_13z_v00.fit.gz"
        damaged.write_bytes(damaged.read_bytes()[:50_000])
        (segments := tmp_path / "segments.txt").write_text(f"{HOUR - 100} {HOUR}\n")
        with archive_server.serve(copied) as server:
            keys = {"photons": None, "archive_url": server.url, "archive_rate": 1000}
            assert "Take that hour out" in refusal(ini(**keys), overrides=BOUNDS, step=search)
            found = search(tmp_path / "run", ini(**keys, segments=segments))

        assert spans.duration_s(found.triggers.segments) > 80
        search(tmp_path / "disk", ini(photons=copied, segments=segments)).assert_same(found)


def test_the_exported_table_is_the_input_of_another_search(whole, ini, tmp_path):
    tables = whole.made.folder / "tables"
    keys = {"triggers": tables / "gamma_triggers.csv", "segments": tables / "gamma_segments.txt"}
    model = f"qgamma_kde:model-file:{outputs(whole.made, 'qgamma_kde')[0]}"

    found = workflows.make_and_run(tmp_path, ini(photons=None, response=None, **keys), overrides=[model])

    read = stored.read(*tmp_path.glob("store/GAMMA_TRIGGERS-*"), "gamma")
    np.testing.assert_equal(read.segments, whole.triggers.segments)
    for name in "id", "time_us", "spectrum", "duration":
        assert read[name].tolist() == whole.triggers[name].tolist()
    for name in "llr", "snr", "ra_deg", "dec_deg", "sigma_deg", "earth_ra_deg", "earth_dec_deg", "earth_radius_deg":
        assert read[name] == pytest.approx(whole.triggers[name], rel=1e-6)
    best, first = found.foreground[0], workflows.Tables(whole.made.folder).foreground[0]
    assert (best["gw_id"], best["gamma_id"]) == (first["gw_id"], first["gamma_id"])


class TestQgamma:
    def test_simulated_bursts_alone_train_it(self, whole):
        count = len(set(samples.read_injected_bursts(outputs(whole.made, "qgamma_injections"))["burst"]))
        notes = models.read_qgamma(*outputs(whole.made, "qgamma_kde")).notes
        assert 3 < count <= 20
        assert any(note.startswith(f"{count} of the bursts in Qgamma's signal sample are simulated") for note in notes)

    def test_they_join_the_listed_bursts(self, whole, ini, tmp_path):
        (table := tmp_path / "bursts.csv").write_text(f"gps_time,t90\n{BURST},0.5\n")
        folder = shutil.copytree(whole.made.folder, tmp_path / "run")
        made = workflows.make(folder, ini(), overrides=[*BOUNDS, TRAINING, f"qgamma_kde:burst-table:{table}"])
        assert workflows.run_nodes(made, skip=workflows.PAGES)[0] == "qgamma_kde"

        both, alone = (models.read_qgamma(*outputs(each, "qgamma_kde")) for each in (made, whole.made))
        assert len(set(both.signal_sample["burst"])) == len(set(alone.signal_sample["burst"])) + 1
        assert any(note.startswith("1 of 1 listed bursts") for note in both.notes)

    def test_by_default_bursts_are_simulated_only_if_nothing_else_trains_it(self, whole, ini, tmp_path):
        def simulated(*overrides):
            nodes = jobs(workflows.make(tmp_path / "run", ini(), overrides=overrides), "qgamma_injections")
            return sum(int(job.arguments[job.arguments.index("--count") + 1]) for job in nodes)

        (table := tmp_path / "bursts.csv").write_text(
            "gps_time,t90\n" + "".join(f"{time},0.5\n" for time in (BURST, HOUR, END - 50))
        )
        assert simulated() == 1000
        assert simulated(NO_TRAINING) == 0
        assert simulated(f"qgamma_kde:burst-table:{table}") == 0
        assert simulated(f"qgamma_kde:model-file:{outputs(whole.made, 'qgamma_kde')[0]}") == 0

    def test_a_long_run_shares_the_bursts_among_a_few_stretches(self, ini, tmp_path):
        with archive_server.serve(tmp_path) as server:
            config = ini(photons=None, archive_url=server.url)
            time = [f"workflow:start-time:{START - 400_000}", f"workflow:end-time:{START + 400_000}"]
            overrides = [*time, "qgamma_kde:injections:1003", "workflow-slides:max-shift:500000"]
            nodes = jobs(workflows.make(tmp_path / "run", config, overrides=overrides), "qgamma_injections")

        words = [job.arguments[job.arguments.index("--stretch") + 1 :] for job in nodes]
        assert [(int(start), int(end)) for start, end, *_ in words] == [
            (start, start + 21_600) for start in range(START - 400_000, START + 400_000, 80_000)
        ]
        assert sum(int(own[own.index("--count") + 1]) for own in words) == 1003
        assert max(sum("GBM_COUNTS" in word for word in job.arguments) for job in nodes) <= 4

    @pytest.mark.parametrize(
        ("keys", "expected"),
        [
            (["injections:20", "model-file:{model}"], "injections would be ignored: no burst is simulated beside"),
            (["seed:1", "injections:0"], "seed would be ignored: no burst is simulated unless"),
            (["max-t90:5"], "max-t90 would be ignored: it goes with"),
            (["injections:2"], "injections leaves too small a signal sample"),
            (["injections:0"], "q_gamma"),
        ],
    )
    def test_keys_that_cannot_work_are_refused(self, whole, ini, refusal, keys, expected):
        model = outputs(whole.made, "qgamma_kde")[0]
        assert expected in refusal(ini(), overrides=[f"qgamma_kde:{key.format(model=model)}" for key in keys])


class TestInjections:
    def test_the_jobs_draw_exactly_the_count_between_them(self, whole, tmp_path, monkeypatch):
        edges, far = (0, START - 10, HOUR - 100, HOUR, 2 * 10**9), {"max_distance": [800]}
        parts = [
            again(whole.made, "inject", tmp_path / f"{n}.hdf", monkeypatch, stretch=edges[n : n + 2], **far)
            for n in range(4)
        ]

        times_s = [injections.read([path]).truth["time_us"] / SECOND for path in parts]
        assert len(times_s[0]) == 0
        assert all(((edges[n] <= time_s) & (time_s < edges[n + 1])).all() for n, time_s in enumerate(times_s))
        drawn = injections.read(parts)
        assert len(drawn.truth["time_us"]) == 100 == drawn.truth["paired"].sum() + sum(drawn.lost.values())
        assert spans.contains(whole.triggers.segments, drawn.truth["time_us"]).all()

    def test_the_stretches_of_many_mergers_leave_no_time_out(self, ini, tmp_path):
        def cut(*overrides):
            made = workflows.make(tmp_path, ini(), overrides=["workflow-injections:count:35000", *overrides])
            return [job.arguments[job.arguments.index("--stretch") + 1 :][:2] for job in jobs(made, "inject")]

        stretches = cut()
        assert stretches == cut(SHORT_BLOCKS)
        edges = np.array(stretches, int).ravel()
        assert len(stretches) == 4
        assert edges[0] < START < END < edges[-1]
        assert edges[1:-1:2].tolist() == edges[2::2].tolist()

    def test_a_weaker_response_finds_fewer(self, whole, simulation, tmp_path, monkeypatch):
        weaker = shutil.copytree(simulation / "response", tmp_path / "response")
        for path in weaker.rglob("*.npy"):
            np.save(path, np.load(path) / 2)

        halved = injections.read([again(whole.made, "inject", tmp_path / "i.hdf", monkeypatch, response=[weaker])])

        full = injections.read(outputs(whole.made, "inject"))
        np.testing.assert_equal(halved.truth["distance_mpc"], full.truth["distance_mpc"])
        assert 0 < halved.truth["paired"].sum() < full.truth["paired"].sum()

    @pytest.mark.parametrize("executable", ["inject", "qgamma_injections"])
    def test_bursts_are_not_taken_for_missed_if_their_counts_are_not_given(
        self, whole, tmp_path, monkeypatch, capsys, executable
    ):
        with pytest.raises(SystemExit, match="2"):
            again(whole.made, executable, tmp_path / "i.hdf", monkeypatch, count_files=[])
        assert "--count-files has nothing to search at GPS" in capsys.readouterr().err


class TestNamedMonitors:
    @staticmethod
    def followed_up(folder, config, whole):
        model = f"qgamma_kde:model-file:{outputs(whole.made, 'qgamma_kde')[0]}"
        made = workflows.make(folder, config, overrides=[model, "followup:candidates:1", "followup:background:0"])
        workflows.run_nodes(made, skip=["page"])
        assert (folder / "results/open_box/2_followups/candidate_1/light_curve_by_detector.png").exists()
        return made

    def test_one_alone(self, whole, ini, tmp_path):
        self.followed_up(tmp_path, ini("[workflow-gamma-gbm]\n"), whole)

        assert workflows.Tables(tmp_path).foreground[0]["ln_stat"] == pytest.approx(
            workflows.Tables(whole.made.folder).foreground[0]["ln_stat"]
        )
        assert (tmp_path / "tables/gamma_triggers--gbm.csv").read_text() == whole.tables["gamma_triggers.csv"]

    def test_merging_uses_the_maps_from_photons(self, whole, ini, simulation, tmp_path):
        alone = workflows.Tables(whole.made.folder).foreground[0]
        row = whole.triggers.row(whole.triggers["id"].tolist().index(alone["gamma_id"]))
        healpy.write_map(
            tmp_path / "uniform.fits", np.full(3072, 1 / 3072), nest=True, coord="C", column_names=["PROB"]
        )
        earth = ",".join(str(row[name]) for name in EARTH_COLUMNS)
        (table := tmp_path / "other.csv").write_text(
            f"id,gps_time,duration,spectrum,llr,skymap,{','.join(EARTH_COLUMNS)}\n"
            f"nowhere,{row['time_us'] / SECOND},{row['duration']},normal,8,uniform.fits,{earth}\n"
        )
        named = f"[workflow-gamma-gbm]\nphotons = {simulation}/photons\nresponse = {simulation}/response\n"
        named += f"[workflow-gamma-other]\ntriggers = {table}\nsegments = {simulation}/gw_segments.txt\n"

        self.followed_up(tmp_path / "run", ini(named, photons=None, response=None), whole)

        best = workflows.Tables(tmp_path / "run").foreground[0]
        assert best["gw_id"] == alone["gw_id"]
        assert best["gamma_sources"] == "gbm other"
        # A uniform map leaves the other as it is.
        assert best["i_sky"] == pytest.approx(alone["i_sky"], rel=1e-3)


def test_grb_110721a_is_found_in_its_real_cspec_files(data, tmp_path):
    folder, trigger_s = data / "photons/bn110721200", 995258878.8
    (tmp_path / "gw.csv").write_text(f"id,gps_time,rho_hat,ifar_yr\nmade-up,{trigger_s - 1},10,1\n")
    (tmp_path / "gw_segments.txt").write_text(f"{trigger_s - 500} {trigger_s + 500}\n")
    gamma = {"photons": folder, "response": data / "photons/made/templates"}
    gamma["position-history"] = folder / "glg_trigdat_all_bn110721200_v01.fit"
    config = photon_runs.write_ini(tmp_path / "grb.ini", tmp_path, gamma, "[coinc]\nstatistic = naive-time\n")

    made = workflows.make(tmp_path / "run", config)
    workflows.run_nodes(made, skip=workflows.PAGES)

    found = Searched(made).triggers
    loudest = found.row(found["llr"].argmax())
    assert loudest["llr"] > 1000
    assert 0 < loudest["time_us"] / SECOND - trigger_s < 6
    cosine = sky.unit_vector([loudest["ra_deg"]], [loudest["dec_deg"]]) @ sky.unit_vector([332.456], [-38.628]).T
    assert np.degrees(np.arccos(cosine)) < 10
    assert workflows.Tables(tmp_path / "run").foreground[0]["gamma_id"] == loudest["id"]


class TestRefusals:
    def test_a_day_without_a_position_history(self, ini, simulation, later, refusal):
        config = ini(photons=f"{simulation}/photons {later}/photons", position_history=simulation / "photons")
        assert "the day 2017-08-19. Add glg_poshist_all_170819_v*.fit" in refusal(config)

    def test_no_position_history_at_all(self, ini, copied, refusal):
        remove(copied, "glg_poshist*")
        assert "position-history is missing" in refusal(ini(photons=copied))

    def test_tables_of_the_wrong_shape(self, ini, simulation, tmp_path, refusal):
        response = shutil.copytree(simulation / "response", tmp_path / "response")
        np.save(response / "direct/nai.npy", np.load(response / "direct/nai.npy")[:, :100])
        assert "nai.npy: has the shape" in refusal(ini(response=response))

    def test_an_empty_folder(self, ini, tmp_path, refusal):
        assert "holds no file such as glg_tte_" in refusal(ini(photons=tmp_path))
        assert "holds no folder direct" in refusal(ini(response=tmp_path))

    def test_keys_that_do_not_go_together(self, ini, simulation, refusal):
        assert "response is missing" in refusal(ini(response=None))
        assert "photons takes the place of triggers" in refusal(ini(triggers=simulation / "gw.csv"))
        assert "archive-rate would be ignored" in refusal(ini(archive_rate=1))
        assert "maps applies only to" in refusal(ini(maps=simulation))
        assert "no photons lie in the time" in refusal(ini(), overrides=[f"workflow:start-time:{END + 1000}"])

    def test_an_archive_without_a_time(self, ini, tmp_path, refusal):
        with archive_server.serve(tmp_path) as server:
            assert "needs the time to download" in refusal(ini(archive_url=server.url))

    def test_a_mistyped_template(self, ini, refusal):
        assert "Some have 8.192" in refusal(ini(drop_templates="8.19:soft"))
        assert "the spectrum 'sotf'" in refusal(ini(drop_templates="8.192:sotf"))

    def test_a_truncated_file_fails_its_job(self, ini, copied, tmp_path):
        damaged = copied / DAY / "glg_tte_n2_170817_12z_v00.fit.gz"
        damaged.write_bytes(damaged.read_bytes()[:50_000])
        made = workflows.make(tmp_path / "run", ini(photons=copied))

        message = run("bin_photons", *jobs(made, "bin_photons")[0].arguments, status=2, cwd=made.folder).stderr

        assert message.startswith(f"gwgbm_bin_photons: error: {damaged}: ")
        assert message.count("\n") == 1
        assert list(made.folder.glob("store/*")) == []
