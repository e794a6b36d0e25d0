"""What the benchmarks of production settings share: the catalogue's options, and a clock for LAL."""

import io
import time
from contextlib import ExitStack, contextmanager, redirect_stdout
from types import SimpleNamespace
from unittest import mock

import bilby
import lalsimulation

import bilby_dali

from . import measure, simulations

#: The waveform arguments that make IMRPhenomXPHM integrate its precession angles, as production runs do.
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


def warm_up():
    """Compile, or load, the code of a job with calibration and marginalisations, before any timing."""
    simulation = simulations.simulate(simulations.PRECESSING, "IMRPhenomXP", snr=12)
    priors = simulations.priors(**simulations.precessing_spins())
    add_calibration(simulation.interferometers, priors, nodes=4)
    summed = dict(time_marginalization=True, phase_marginalization=True, distance_marginalization=True)
    likelihood = bilby_dali.DALIGravitationalWaveTransient(
        simulation.interferometers, simulation.generator, priors=priors, **summed
    )
    convert = bilby.gw.conversion.generate_all_bbh_parameters
    with redirect_stdout(io.StringIO()):
        measure.sample(likelihood, priors, nsamples=100, correct="auto", conversion_function=convert)
