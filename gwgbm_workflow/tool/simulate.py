"""Simulate GW and gamma-ray triggers with their sky maps, or GBM photons, and write a demo.ini that searches them."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core import limits
from ..core.errors import InputError
from ..core.options import choice, fraction, non_negative, number, positive, whole, word_or
from ..simulate.rates import O4_BLACK_HOLES_PER_YEAR
from ._common import argument_type, base_parser, reports_input_errors

if TYPE_CHECKING:
    from ..simulate.run import Scenario

_MAX_TRIGGERS = 2_000_000
_MAX_BLACK_HOLES = 10_000
_NSIDES = ("8", "16", "32", "64", "128", "256")
_FLAGS = [
    ("seed", whole(0, 2**32), "1", "seed of the random numbers"),
    ("start-time", whole(10**9, 1_500_000_000), "1186900000", "GPS time at which the run starts"),
    ("days", positive, "3", "length of the run, gaps included"),
    ("signals", whole(0, 1000), "3", "mergers that both instruments see clearly"),
    ("gw-signals", whole(0, 1000), "2", "nearby mergers without gamma rays"),
    ("gw-per-day", positive, "130", "rate of GW noise triggers, glitches included"),
    ("glitch-fraction", fraction, "0.1", "share of glitches among them"),
    ("gamma-rate-hz", positive, "0.015", "rate of gamma-ray noise triggers; the Targeted Search has about 0.06"),
    ("bursts-per-day", non_negative, "3", "rate of unrelated bursts, each with up to three triggers"),
    ("terrestrial-per-day", non_negative, "2", "rate of triggers that come from the Earth"),
    ("nside", word_or("auto", choice(*_NSIDES)), "auto", "resolution of the maps; auto suits each map's width"),
]
_HOURS = (0.01, 24)
_BACKGROUND_SCALES = (0.01, 5)
_PHOTON_GW_PER_DAY = 1000.0
_BURST_RANGES = {
    "GPS": (0, limits.MAX_GPS_S),
    "RA": (0, 360),
    "DEC": (-90, 90),
    "PHOTONS_PER_CM2": (0, 10_000),
    "DURATION": (0.001, 100),
}
_PHOTON_FLAGS = [
    ("hours", positive, "1", f"length of the run, {_HOURS[0]} to {_HOURS[1]}"),
    ("background-scale", positive, "1", "factor on the background's rate, {} to {}".format(*_BACKGROUND_SCALES)),
]
_ONLY_TRIGGERS = ("days", "gamma-rate-hz", "bursts-per-day", "terrestrial-per-day", "unmasked")
_ONLY_PHOTONS = ("hours", "background-scale", "burst")


class _Noted(argparse.Action):
    """Store a value and note that its flag was given, even if the value is the default."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, values)
        namespace.given = {*namespace.given, option_string.removeprefix("--")}


def _add_flags(p: argparse._ActionsContainer, flags: list[Any]) -> None:
    for name, kind, default, text in flags:
        text = f"{text} (default: {default})"
        p.add_argument(f"--{name}", action=_Noted, type=argument_type(kind), default=default, help=text)


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    p.add_argument("--output-dir", type=Path, required=True, help="a new or empty folder, or an earlier simulation")
    p.set_defaults(given=frozenset())
    _add_flags(p, _FLAGS)
    p.add_argument(
        "--black-holes",
        dest="black_holes_per_year",
        type=argument_type(non_negative),
        nargs="?",
        const=O4_BLACK_HOLES_PER_YEAR,
        default=0.0,
        metavar="PER_YEAR",
        help="add black-hole binaries, so many a year with an IFAR above half a year, and the quieter ones "
        f"(default: none; without a number: {O4_BLACK_HOLES_PER_YEAR:g}, as in O4)",
    )
    p.add_argument("--unmasked", action="store_true", help="leave the gamma-ray maps' probability behind the Earth")
    photons = p.add_argument_group(
        "photons",
        f"With --photons, --gw-per-day defaults to {_PHOTON_GW_PER_DAY:g}, and these do not apply: "
        f"{', '.join(f'--{name}' for name in _ONLY_TRIGGERS)}.",
    )
    photons.add_argument(
        "--photons", action="store_true", help="write GBM photon files, about 340 MB an hour, not gamma-ray triggers"
    )
    _add_flags(photons, _PHOTON_FLAGS)
    photons.add_argument(
        "--burst",
        type=argument_type(number),
        nargs=len(_BURST_RANGES),
        action="append",
        default=[],
        metavar=tuple(_BURST_RANGES),
        help="add a burst with the normal spectrum: its onset, direction in degrees, fluence in 50-300 keV and "
        "length in seconds; may be repeated",
    )
    return p


def _check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name} {value:g} is out of range. Give {low} to {high}.")


def _check_mode(args: argparse.Namespace) -> None:
    """Refuse the flags that would be ignored."""
    given = args.given | {name for name in ("unmasked", "burst") if getattr(args, name)}
    ignored = ", ".join(f"--{name}" for name in (_ONLY_TRIGGERS if args.photons else _ONLY_PHOTONS) if name in given)
    if ignored and args.photons:
        remedy = "Give the length with --hours." if ignored == "--days" else "Leave out one or the other."
        raise InputError(f"{ignored} cannot be used with --photons. {remedy}")
    if ignored:
        raise InputError(f"{ignored} can be used only with --photons. Add that, or leave out {ignored}.")


def _settle_photon_flags(args: argparse.Namespace) -> None:
    """Check the flags of a run with photons, and set the length and rates that follow from them."""
    _check_range("--hours", args.hours, *_HOURS)
    _check_range("--background-scale", args.background_scale, *_BACKGROUND_SCALES)
    for burst in args.burst:
        for value, (name, limit) in zip(burst, _BURST_RANGES.items(), strict=True):
            _check_range(f"--burst {name}", value, *limit)
    args.days = args.hours / 24
    args.gamma_rate_hz = args.bursts_per_day = args.terrestrial_per_day = 0
    if "gw-per-day" not in args.given:
        args.gw_per_day = _PHOTON_GW_PER_DAY


def _check_size(args: argparse.Namespace, length_flag: str) -> None:
    black_holes = args.black_holes_per_year * args.days / 365.25
    if black_holes > _MAX_BLACK_HOLES:
        raise InputError(
            f"these settings would make {black_holes:.3g} loud black-hole binaries, and the limit is "
            f"{_MAX_BLACK_HOLES:,}. Lower {length_flag} or --black-holes."
        )
    per_day = args.gw_per_day + 86400 * args.gamma_rate_hz + 3 * args.bursts_per_day + args.terrestrial_per_day
    if per_day * args.days > _MAX_TRIGGERS:
        raise InputError(
            f"these settings would make {per_day * args.days:.3g} triggers, each with a map, and the limit is "
            f"{_MAX_TRIGGERS:,}. Lower {length_flag} or the rates."
        )


def _scenario(args: argparse.Namespace) -> "Scenario":
    from ..simulate.run import Scenario

    return Scenario(**{field.name: getattr(args, field.name) for field in fields(Scenario)})


def _simulate_triggers(args: argparse.Namespace) -> str:
    import numpy as np

    from ..core import columns
    from ..core.atomic import replacing
    from ..simulate import files, run
    from ..simulate.detectors import Network

    for_triggers, for_maps, for_training = np.random.default_rng(args.seed).spawn(3)
    network, scenario = Network(), _scenario(args)
    simulated = run.simulate(for_triggers, network, scenario)
    with replacing(args.output_dir.resolve()) as folder:
        folder.mkdir()
        files.write_run(folder, for_maps, network, simulated, args.nside and int(args.nside), not args.unmasked)
        files.write_training(folder, *run.training_samples(for_training, scenario))
        files.write_ini(folder)
    return (
        f"{columns.length(simulated.gw):,} GW and {columns.length(simulated.gamma):,} gamma-ray triggers "
        f"with {columns.length(simulated.signals)} joint signals"
    )


def _simulate_photons(args: argparse.Namespace) -> str:
    import numpy as np

    from ..core import columns
    from ..core.atomic import replacing
    from ..simulate.detectors import Network
    from ..simulate.photons import bursts, run

    for_sources, for_photons = np.random.default_rng(args.seed).spawn(2)
    network, asked = Network(), [bursts.Burst(*values) for values in args.burst]
    simulated = run.simulate(for_sources, network, _scenario(args), args.background_scale, asked)
    with replacing(args.output_dir.resolve()) as folder:
        folder.mkdir()
        photons = run.write(folder, for_photons, network, simulated, args.nside and int(args.nside))
    return (
        f"{columns.length(simulated.gw):,} GW triggers and {photons:,} photons "
        f"with {columns.length(simulated.signals)} joint signals"
    )


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    _check_mode(args)
    if args.photons:
        _settle_photon_flags(args)
    else:
        _check_range("--days", args.days, 0.005, 1000)
        _check_range("--gamma-rate-hz", args.gamma_rate_hz, 0.0001, 10)
    _check_size(args, "--hours" if args.photons else "--days")
    from ..simulate import files

    files.check_replaceable(args.output_dir)
    made = _simulate_photons(args) if args.photons else _simulate_triggers(args)
    print(f"Simulated {made}. Search them with {args.output_dir / 'demo.ini'}")
