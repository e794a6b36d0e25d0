"""What the benchmarks of production settings share: the catalogue's options, and a clock for LAL."""

import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest import mock

import bilby
import lalsimulation

#: The waveform arguments that make IMRPhenomXPHM integrate its precession angles, as in GWTC-4.0.
SPIN_TAYLOR = dict(PhenomXPrecVersion=320, PhenomXPFinalSpinMod=2, PhenomXHMReleaseVersion=122022)
_WAVEFORM_CALLS = ("SimInspiralChooseFDWaveform", "SimIMRPhenomX")


def add_calibration(interferometers, priors, spread=0.05, nodes=10):
    """Give each detector a spline, with this `spread` in amplitude and in phase (rad)."""
    for ifo in interferometers:
        band = (ifo.minimum_frequency, ifo.maximum_frequency, nodes)
        ifo.calibration_model = bilby.gw.calibration.CubicSpline(f"recalib_{ifo.name}_", *band)
        priors.update(
            bilby.gw.prior.CalibrationPriorDict.constant_uncertainty_spline(spread, spread, *band, ifo.name)
        )


@contextmanager
def lal_clock():
    """Count the calls of LAL's waveform functions inside the block, and their CPU seconds."""
    clock = SimpleNamespace(seconds=0.0, calls=0)

    def timed(function):
        def call(*arguments):
            began = time.thread_time()
            try:
                return function(*arguments)
            finally:
                clock.seconds += time.thread_time() - began
                clock.calls += 1

        return call

    with ExitStack() as stack:
        for name in dir(lalsimulation):
            if name.startswith(_WAVEFORM_CALLS):
                stack.enter_context(
                    mock.patch.object(lalsimulation, name, timed(getattr(lalsimulation, name)))
                )
        yield clock
