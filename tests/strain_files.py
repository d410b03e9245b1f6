"""Simulated strain with signals and glitches, its frame files, and what PyCBC's own functions make of them."""

import argparse
import functools

import lal
import lalframe
import numpy as np

T0 = 1187000000


@functools.cache
def curve(duration_s, rate):
    """Return a simulated detector's PSD, which like a real one is far louder below 15 Hz and has a line."""
    import pycbc.psd

    psd = pycbc.psd.aLIGOMidLowSensitivityP1200087(duration_s * rate // 2 + 1, 1 / duration_s, 9).numpy()
    frequency = np.arange(len(psd)) / duration_s
    return psd * (1 + 300 * np.exp(-(((frequency - 60) / 0.1) ** 2))) + 1e-37 / (1 + (frequency / 9) ** 32)


def noise(seed, duration_s, rate=2048):
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=duration_s * rate))
    return np.fft.irfft(white * np.sqrt(curve(duration_s, rate) * rate / 2))


def signal(template, approximant, at_s, snr, duration_s, rate=2048, f_low=30):
    """Return a time-domain model's signal from PyCBC, whose time 0 is ``at_s`` into the data, with an optimal SNR."""
    from pycbc.waveform import get_td_waveform

    plus, _ = get_td_waveform(approximant=approximant, f_lower=0.8 * f_low, delta_t=1 / 8192, **vars(template))
    values = np.zeros(duration_s * 8192)
    values[: len(plus)] = plus.numpy() * np.minimum(1, np.arange(len(plus)) / (len(plus) / 8))
    spectrum = np.fft.rfft(values)[: duration_s * rate // 2 + 1] / 8192
    frequency = np.arange(len(spectrum)) / duration_s
    band = (frequency >= f_low) & (frequency < 1024)
    sigma = np.sqrt(4 / duration_s * np.sum(np.abs(spectrum[band]) ** 2 / curve(duration_s, rate)[band]))
    delay = np.exp(-2j * np.pi * frequency * (at_s + float(plus.start_time)))
    return np.fft.irfft(spectrum * delay * snr / sigma, duration_s * rate) * rate


def glitch(at_s, height, duration_s, rate=2048):
    time = np.arange(duration_s * rate) / rate - at_s
    return height * np.exp(-((time / 0.01) ** 2)) * np.cos(2 * np.pi * 120 * time)


def write(folder, detector, values, rate=2048, start=T0, frame_s=None):
    """Write the channel SIM to one file, of one frame or of several."""
    duration_s = len(values) // rate
    path, frame_s = folder / f"{detector[0]}-SIM-{start}-{duration_s}.gwf", frame_s or duration_s
    create, add = lal.CreateREAL8TimeSeries, lalframe.FrameAddREAL8TimeSeriesProcData
    if values.dtype == np.float32:
        create, add = lal.CreateREAL4TimeSeries, lalframe.FrameAddREAL4TimeSeriesProcData
    file = lalframe.FrameUFrFileOpen(str(path), "w")
    for number, part in enumerate(values.reshape(-1, frame_s * rate)):
        epoch = lal.LIGOTimeGPS(start + number * frame_s)
        series = create(f"{detector}:SIM", epoch, 0, 1 / rate, lal.DimensionlessUnit, len(part))
        series.data.data = part
        frame = lalframe.FrameNew(epoch, frame_s, "", 1, number, 0)
        add(frame, series)
        lalframe.FrameUFrameHWrite(file, frame)
    del file
    return path


def pycbc_filter(paths, detector, start, end, template, approximant, f_low=30):
    """Return the SNR series, the PSD and the gates that PyCBC finds with the settings of pycbc_make_skymap."""
    import pycbc.filter
    import pycbc.psd
    import pycbc.strain
    import pycbc.types
    import pycbc.waveform

    parser = argparse.ArgumentParser()
    pycbc.strain.insert_strain_option_group(parser)
    pycbc.psd.insert_psd_option_group(parser)
    settings = (
        "--sample-rate 2048 --pad-data 8 --taper-data 1 --autogating-threshold 50 --autogating-cluster 0.1 "
        "--autogating-width 0.25 --autogating-taper 0.25 --autogating-pad 16 --autogating-max-iterations 5 "
        "--psd-estimation median --psd-segment-length 16 --psd-segment-stride 8 --psd-inverse-length 16 "
        f"--strain-high-pass {int(0.7 * f_low)} --gps-start-time {start} --gps-end-time {end} "
        f"--channel-name {detector}:SIM --frame-files"
    )
    options = parser.parse_args([*settings.split(), *map(str, paths)])
    data = pycbc.strain.from_cli(options, pycbc.DYN_RANGE_FAC)
    spectrum = data.to_frequencyseries()
    psd = pycbc.psd.from_cli(options, len(spectrum), spectrum.delta_f, f_low, data, pycbc.DYN_RANGE_FAC, "single")
    waveform = pycbc.waveform.get_waveform_filter(
        pycbc.types.zeros(len(spectrum), dtype=np.complex64),
        approximant=approximant,
        f_lower=f_low,
        delta_f=spectrum.delta_f,
        delta_t=data.delta_t,
        distance=1 / pycbc.DYN_RANGE_FAC,
        **vars(template),
    )
    snr = pycbc.filter.matched_filter(waveform, spectrum, psd=psd, low_frequency_cutoff=f_low)
    coarse = pycbc.psd.interpolate(psd, 0.25).numpy().astype(float) / pycbc.DYN_RANGE_FAC**2
    return snr.numpy(), coarse, data.gating_info["auto"]


def write_blip(folder, detector, start, blip_gps):
    """Write 64 s of white noise with a short 150 Hz blip."""
    t = np.arange(64 * 2048) / 2048 - (blip_gps - start)
    values = np.random.default_rng(0).normal(size=len(t)) + 6 * np.exp(-((t / 0.02) ** 2)) * np.sin(2 * np.pi * 150 * t)
    return write(folder, detector, 1e-21 * values, start=start)
