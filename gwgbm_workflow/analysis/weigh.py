"""The steps of gwgbm_weigh_triggers."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core import columns, limits, sky
from ..core.columns import Table
from ..core.errors import InputError
from ..options.search import NEEDS, REMEDIES, slide_grid_us
from ..search import slides
from ..search.settings import Search, Settings, classify
from ..search.statistic import STATISTICS, gamma_far_hz
from ..store import maps as store
from ..store import models, triggers
from ..store.triggers import Triggers


def read_blocks(paths: Sequence[Path], instrument: str) -> tuple[Triggers, dict[str, int]]:
    """Return an instrument's triggers, and each block's first row by its digest."""
    names = list(triggers.GW_COLUMNS if instrument == "gw" else triggers.GAMMA_COLUMNS)
    blocks = [triggers.read(path, instrument, names) for path in paths]
    first_rows, rows, end_us = {}, 0, 0
    for path, block in zip(paths, blocks, strict=True):
        if len(block.segments):
            if block.segments[0, 0] < end_us:
                raise InputError(f"{path}: does not follow the file before it. Give each block once, in time order.")
            end_us = block.segments[-1, 1]
        first_rows[store.block_digest(block.table)] = rows
        rows += columns.length(block.table)
    return triggers.join(blocks), first_rows


def with_q_g(gw: Triggers, model_file: Path | None) -> Triggers:
    """Add ``ln_q_g``, which is NaN where the triggers lack what it takes."""
    ln_q = -gw.table["log_bci"]
    if model_file:
        known = ~np.isnan(ln_q + gw.table["log_bsn"])
        ln_q = np.full(len(known), np.nan)
        ln_q[known] = models.read_qg(model_file).ln_q(columns.take(gw.table, known))
    return replace(gw, table=gw.table | {"ln_q_g": ln_q})


def with_q_gamma(gamma: Triggers, model_file: Path | None) -> Triggers:
    """Add ``ln_q_gamma``: the trigger's own, else the model's, else NaN."""
    with np.errstate(divide="ignore"):
        ln_q = np.log(gamma.table["q_gamma"])
    remarks = {}
    if model_file:
        model, wanted = models.read_qgamma(model_file), np.isnan(ln_q)
        table = {name: gamma.table[name][wanted] for name in ("time_us", "duration", "llr")}
        ln_q[wanted] = model.ln_q(table)
        remarks = {
            "Qgamma from the trigger table, not the model": int(np.sum(~wanted)),
            "duration that Qgamma's training lacked": int(model.is_unseen(table["duration"]).sum()),
        }
    remarks = gamma.remarks | {remark: count for remark, count in remarks.items() if count}
    return replace(gamma, table=gamma.table | {"ln_q_gamma": ln_q}, remarks=remarks)


def _require(table: Table, names: Sequence[str], instrument: str, setting: str) -> None:
    for name in names:
        if (lacking := np.isnan(table[name])).any():
            raise InputError(
                f"[coinc] {setting} needs a value that {lacking.sum()} of {len(lacking)} {instrument} triggers lack, "
                f"first {str(table['id'][lacking][0])!r}. {REMEDIES[name]}"
            )


def _settings(args: argparse.Namespace, gw: Triggers, gamma: Triggers, kinds: list[tuple[str, float]]) -> Settings:
    before, after, step, max_slide = slide_grid_us(lambda _, key: getattr(args, key.replace("-", "_")))
    if max_slide is None:
        edges = np.concatenate([gw.segments, gamma.segments])
        max_slide = max(1, int(np.ptp(edges)) // step) if len(edges) else 1
    if 2 * max_slide > limits.MAX_SLIDES:
        raise InputError(
            f"[workflow-slides] max-shift and step give {2 * max_slide:,} slides; the limit is {limits.MAX_SLIDES:,}. "
            "Lower max-shift or raise step."
        )
    binned = args.bins == "spectrum-duration"
    if len(kinds) > limits.MAX_KINDS:
        raise InputError(
            f"The gamma-ray triggers have {len(kinds):,} combinations of spectrum and duration; the limit is "
            f"{limits.MAX_KINDS:,}. Round the table's durations to a grid, such as octaves."
        )
    natural = len({spectrum for spectrum, _ in kinds}) * len({duration for _, duration in kinds}) if binned else 1
    return Settings(
        before_us=before,
        after_us=after,
        step_us=step,
        max_slide=max_slide,
        statistic=args.statistic,
        earth_avoiding=args.sky_overlap == "earth-avoiding",
        cluster=args.cluster,
        binned=binned,
        trials=args.trials or max(natural, 1),
        keep_loudest=args.keep_loudest,
        time_prior=args.time_prior,
        mean_delay_s=args.mean_delay,
        gw_signals_per_yr=args.gw_signals_per_year,
        gamma_signal_fraction=args.gamma_signal_fraction,
        raven_gw_far_per_day=args.raven_gw_far_per_day,
        raven_gamma_far_hz=args.raven_gamma_far_hz,
    )


def make_search(gw: Triggers, gamma: Triggers, args: argparse.Namespace) -> Search:
    """Weigh the triggers, which must have what the statistic needs."""
    kinds, kind = classify(gamma.table["spectrum"], gamma.table["duration"])
    settings = _settings(args, gw, gamma, kinds)
    statistic, needs = STATISTICS[settings.statistic], NEEDS[settings.statistic]
    _require(gw.table, needs.gw, "GW", f"statistic = {settings.statistic}")
    _require(gamma.table, needs.gamma, "gamma-ray", f"statistic = {settings.statistic}")
    sky_factor = np.ones(len(kind))
    if needs.maps and settings.earth_avoiding:
        _require(gamma.table, ["earth_radius_deg"], "gamma-ray", "sky-overlap = earth-avoiding")
        sky_factor = sky.visible_fraction(gamma.table["earth_radius_deg"])
    gw_table = gw.table | {"weight": statistic.gw_weight(gw.table, settings)}
    gamma_table = gamma.table | {"far_hz": gamma_far_hz(gamma.table["llr"], gamma.segments)}
    gamma_table["weight"] = statistic.gamma_weight(gamma_table, settings)
    return Search(
        settings, gw_table, gamma_table | {"kind": kind, "sky_factor": sky_factor}, gw.segments, gamma.segments, kinds
    )


def check_live_time(search: Search) -> None:
    """Refuse a search whose segments give no foreground, no background, or a background that would be too low."""
    live_s = slides.live_times_s(search)
    foreground_s, background_s = slides.split_live_time(live_s)
    if not foreground_s:
        raise InputError(
            "There is no joint live time: the GW and the gamma-ray segments do not overlap. "
            "Check both instruments' segments, and [workflow] start-time and end-time."
        )
    if not background_s:
        raise InputError(
            "No time slide has any joint live time, so there is no background. "
            "Give longer segments, or lower [workflow-slides] step."
        )
    if excess := slides.on_source_excess(search, live_s):
        raise InputError(
            f"{excess[0]} GW triggers lie in the joint time, where their rate in the slides predicts {excess[1]:.3g}. "
            "The gamma-ray data seems to have been searched only around GW triggers, and slides over such data "
            "overstate every significance. Give gamma-ray triggers and segments chosen without regard to GW triggers."
        )
    if share := slides.on_source_crowding(search):
        raise InputError(
            f"Nine in ten gamma-ray triggers lie in the {100 * share:.2g}% of the joint time that is nearest to GW "
            "triggers. The list seems to have been made only around GW triggers, and slides over it overstate every "
            "significance. Give every trigger in the gamma-ray segments, chosen without regard to GW triggers."
        )
