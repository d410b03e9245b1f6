"""The amplitude of a template, which is all that localising needs of it."""

from collections.abc import Mapping
from typing import Any

import lal
import numpy as np

from ...core.columns import Array
from ..base import MapError, Series

STEP_HZ = 0.125
_FREQUENCY = np.arange(0, 4096, STEP_HZ)
_F_FINAL_HZ = 2048.0
_HEAVY_OF_BANK = {"o1-uberbank": "SEOBNRv2_ROM_DoubleSpin", "o2-uberbank": "SEOBNRv4_ROM"}
"""ligo.skymap's names for the rules of two banks, with the waveform of each from 4 solar masses in total."""
_WITHOUT_MERGER = ("TaylorF2", "SpinTaylorF2", "TaylorF2RedSpin", "TaylorF2RedSpinTidal", "SpinTaylorT4Fourier")
_SPINS = [f"spin{body}{axis}" for body in "12" for axis in "xyz"]


def _sampled(waveform: str, f_low: float, arguments: Mapping[str, Any]) -> tuple[Array, Array]:
    """Return frequencies, and the squared amplitude there of the binary at 1 Mpc and face on."""
    import lalsimulation
    from ligo.skymap.bayestar import filter as filters

    approximant, amplitude_order, phase_order = filters.get_approximant_and_orders_from_string(waveform)
    if not lalsimulation.SimInspiralImplementedFDApproximants(approximant):  # it must be made whole, in time
        whole = filters.sngl_inspiral_psd(waveform, f_min=f_low, **arguments)
        return filters.abscissa(whole), whole.data.data.copy()
    orders = lal.CreateDict()
    lalsimulation.SimInspiralWaveformParamsInsertPNAmplitudeOrder(orders, amplitude_order)
    lalsimulation.SimInspiralWaveformParamsInsertPNPhaseOrder(orders, phase_order)
    masses = [float(arguments["mass1"]), float(arguments["mass2"])]
    f_final = float(arguments.get("f_final") or _F_FINAL_HZ)
    plus, cross = lalsimulation.SimInspiralFD(
        *(mass * lal.MSUN_SI for mass in masses),
        *(float(arguments.get(name) or 0) for name in _SPINS),
        *(1e6 * lal.PC_SI, 0, 0, 0, 0, 0),  # the distance, then angles and eccentricity
        *(STEP_HZ, f_low, filters.ceil_pow_2(2 * f_final), float(arguments.get("f_ref") or 0)),
        orders,
        approximant,
    )
    if lalsimulation.GetStringFromApproximant(approximant) in _WITHOUT_MERGER:
        f_final = min(f_final, filters.get_f_lso(*masses))
    frequency = filters.abscissa(plus)
    return frequency, np.abs(plus.data.data + 1j * cross.data.data) ** 2 / 4 * (frequency < f_final)


def squared_amplitude(waveform: str, f_low: float, arguments: Mapping[str, Any]) -> Series:
    """Return it from 0 Hz, for a waveform's name and an event's ``template_args`` as ligo.skymap has them."""
    from ligo.skymap.bayestar.filter import lal_ndebug

    if waveform in _HEAVY_OF_BANK:
        is_light = arguments["mass1"] + arguments["mass2"] < 4
        waveform = "TaylorF2threePointFivePN" if is_light else _HEAVY_OF_BANK[waveform]
    try:
        with lal_ndebug():  # LAL warns that the step is too coarse for the phase
            frequency, power = _sampled(waveform, f_low, arguments)
    except RuntimeError:
        raise MapError(
            f"LAL cannot make the waveform {waveform} of the template: the name is unknown, the masses or spins are "
            "outside its range, or its data file is not in LAL_DATA_PATH. IMRPhenomD needs no file"
        ) from None
    return Series(0.0, STEP_HZ, np.trim_zeros(np.interp(_FREQUENCY, frequency, power, right=0), "b"))
