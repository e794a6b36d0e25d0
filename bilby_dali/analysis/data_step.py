"""From the data around a trigger to the interferometers of one analysis."""

import math
from collections.abc import Sequence
from typing import Any

import bilby
from bilby.gw.detector import InterferometerList

from ..data.dataset import Band, Segment
from ..data.known_problems import cut_off_notes, glitch_notes
from .band import choose_band
from .locating import known_masses
from .masses import MassGuess
from .options import Options
from .prior_file import read_priors
from .search import LOOK_AROUND, PlacedGate, search
from .sources import Sources, open_sources
from .waveforms import BestFit


def load_interferometers(event: str | float | None = None, **options: Any) -> InterferometerList:
    """The data step of `run` alone.

    Parameters
    ----------
    event : str or float, optional
        An event's name, or a GPS time in s.
    **options
        Any argument of `run`; those on the data, the band and the masses matter. Without `duration`, the
        segment is chosen to hold the signal, whose masses are searched for if nothing gives them.

    Returns
    -------
    bilby.gw.detector.InterferometerList
        With strain, PSDs and the band set. Warnings about the data go to bilby's log.

    Examples
    --------
    >>> interferometers = load_interferometers("GW150914", duration=4)  # doctest: +SKIP
    """
    asked = Options(event=event, **options)
    given = read_priors(asked.prior, asked.calibration_envelope)
    sources = open_sources(asked)
    if asked.duration and not (asked.chirp_mass or given or sources.event):
        # With no masses to hold, any segment will do: sample it as for a light black hole.
        masses = MassGuess(5, math.inf, math.inf, "nothing")
    else:
        masses = known_masses(sources, asked, given) or search(sources.dataset, asked, LOOK_AROUND)[0]
    _, segment = cut_segment(sources, asked, masses)
    for note in segment.notes:
        bilby.core.utils.logger.warning(note)
    return segment.interferometers


def cut_segment(
    sources: Sources,
    options: Options,
    masses: MassGuess,
    gates: Sequence[PlacedGate] = (),
    fit: BestFit | None = None,
) -> tuple[Band, Segment]:
    """The band and the data for these masses, with further `gates`, which leave the signal of `fit` in."""
    band, notes = choose_band(sources.dataset, options, masses.lightest, masses.likeliest)
    segment = sources.dataset.segment(
        band, options.gate, [*options.gate_at, *gates], fit.signals if fit else None
    )
    segment.notes += notes
    if event := sources.event:
        segment.notes += cut_off_notes(
            event.aliases, {name: band.minimum_of(name) for name in segment.origins}
        )
        if not options.strain:
            segment.notes += event.notes + glitch_notes(event.aliases, segment.origins)
    return band, segment
