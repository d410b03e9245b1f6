"""A stand-in for ligo.skymap's ``localize`` whose map is a digest of all that it is given.

Two versions of our code that get the same map from it would get the same from BAYESTAR, which takes a minute for each.
The values of SNRs and PSDs, which may differ by rounding, go into the Bayes factors as sums with random weights.
Run as a script, this file runs the program that follows it on the command line, with the stand-in.
"""

import hashlib
import runpy
import sys

import numpy as np


def _shape(series):
    if series is None:
        return None
    return [float(getattr(series, name, 0)) for name in ("epoch", "f0", "deltaF", "deltaT")], series.data.length


def localize(event, **settings):
    from astropy.table import Table

    given, snrs, psds = [sorted(settings.items()), sorted(event.template_args.items())], [], []
    for single in event.singles:
        given += [single.detector, single.time, single.snr is None, _shape(single.psd), _shape(single.snr_series)]
        snrs += [single.snr or 0, single.phase or 0]
        if single.snr_series is not None:
            snrs += [*single.snr_series.data.data.real, *single.snr_series.data.data.imag]
        psds += list(np.log(single.psd.data.data[:-1].clip(1e-60, 1)))  # BAYESTAR leaves out the highest frequencies
    rng = np.random.default_rng(list(hashlib.sha256(repr(given).encode()).digest()))
    columns = {"UNIQ": np.arange(4, 16), "PROBDENSITY": rng.dirichlet(np.ones(12)) * 3 / np.pi}
    log_bci, log_bsn = (float(rng.normal(size=len(values)) @ values) for values in (snrs, psds))
    detectors = {single.detector for single in event.singles}
    return Table(columns, meta={"log_bci": log_bci, "log_bsn": log_bsn, "instruments": detectors, "history": []})


if __name__ == "__main__":
    import ligo.skymap.bayestar

    ligo.skymap.bayestar.localize = localize
    del sys.argv[0], sys.path[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
