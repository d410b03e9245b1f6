"""Simulate binary neutron stars and localise them with BAYESTAR, as a signal sample for gwgbm_qg_kde."""

import argparse
import math
import sys
from pathlib import Path

from ..core.kinds import whole
from ._common import add_options, argument_type, base_parser, reports_input_errors


def parser() -> argparse.ArgumentParser:
    p = base_parser(__name__, __doc__)
    add_options(p, "qg_kde", "detectors", "seed")
    p.add_argument("--first", type=argument_type(whole(0, 10**9)), default=0, help="number of the first binary")
    p.add_argument("--count", type=argument_type(whole(1, 10**5)), required=True, help="how many to simulate")
    p.add_argument("--output-file", type=Path, required=True, help="their parameters, BCI and BSN (HDF5)")
    return p


@reports_input_errors
def main(argv: list[str] | None = None) -> None:
    args = parser().parse_args(argv)
    import numpy as np

    from ..analysis import samples as training
    from ..core import columns
    from ..localise.bayestar import MapError
    from ..simulate import bayestar, qg_population
    from ..simulate.detectors import Network

    network = Network(*zip(*args.detectors, strict=True))
    rows = []
    for number in range(args.first, args.first + args.count):
        binary = qg_population.draw(np.random.default_rng([args.seed, number]), network)
        try:
            found = bayestar.localise(network, binary, 0)
            log_bci, log_bsn = found.log_bci, found.log_bsn
        except MapError as error:
            print(f"binary {number}: {error}", file=sys.stderr)
            log_bci = log_bsn = math.nan
        kept = {name: binary[name] for name in ("mass1", "mass2", "distance_mpc", "rho_hat")}
        rows.append(kept | {"log_bci": np.array([log_bci]), "log_bsn": np.array([log_bsn])})
    training.write_injections(args.output_file, columns.concatenate(rows))
