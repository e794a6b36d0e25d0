"""When only the generator's own call, at the sample's own phase, gives bilby's SNRs.

LAL continues SpinTaylor angles into the merger from the last point of their integration. That makes the
merger depend on two things that should not matter:

- The orbital phase. The integrator's steps follow the spins' components, so for about one binary in a hundred
  it ends a point earlier at some phases. The ringdown then jumps by up to a tenth, and an SNR by 0.1 or more.
- The spacing of the frequencies, which LAL chooses itself for a list. That moves an SNR by up to 0.03.

Neither shows in a test of convergence, and a few anchors seldom meet them.
"""

import numpy as np

from ...core.arrays import Array
from ..parameters.constants import SOLAR_TIME
from ..setup import Setup
from ..waveforms.twisted_model import has_integrated_angles

_JUNCTION = 0.02  # In units of the inverse total mass: below where the integration ends, for usual spins.
# Of the squared SNR. A jump of a tenth in so faint a part moves an SNR by about 0.002, through the noise.
_NEGLIGIBLE_SHARE = 5e-4


def needs_full_waveforms(setup: Setup, total_masses: Array) -> bool:
    """Whether the detectors hear merger angles that LAL integrates, at these masses in solar masses."""
    if not (setup.parameter_map.precesses and has_integrated_angles(setup.generator)):
        return False
    observation = setup.observation
    powers = observation.weights.sum(axis=0) * np.maximum(observation.frequencies, 1.0) ** (-7 / 3)
    is_merger = observation.frequencies > _JUNCTION / (SOLAR_TIME * np.max(total_masses))
    return bool(powers[is_merger].sum() > _NEGLIGIBLE_SHARE * powers.sum())
