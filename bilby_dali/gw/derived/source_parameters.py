"""The other masses, spins and tides, and the source frame: all that needs no waveform."""

import numpy as np
import pandas as pd
from bilby.gw import conversion

from ..parameters.cosmology import Distances
from ..parameters.names import MASS_SCALES

#: The waveform arguments that bilby copies into a posterior. The spins' components need the first.
WAVEFORM_COLUMNS = ("reference_frequency", "waveform_approximant", "minimum_frequency")


def with_source_parameters(table: pd.DataFrame, has_tides: bool) -> pd.DataFrame:
    """A copy of `table`, which holds the source model's own arguments, with what follows from those."""
    table = conversion.generate_spin_parameters(conversion.generate_mass_parameters(table))
    if has_tides:
        table = conversion.generate_tidal_parameters(table)
    distances = np.asarray(table["luminosity_distance"], dtype=float)
    try:
        found = Distances.current().complete({"luminosity_distance": distances})
    except (NotImplementedError, ValueError):  # bilby's way is slow, but suits any cosmology and distance.
        return conversion.generate_source_frame_parameters(table)
    table = table.assign(redshift=found["redshift"], comoving_distance=found["comoving_distance"])
    return table.assign(**{f"{key}_source": table[key] / (1 + table["redshift"]) for key in MASS_SCALES})
