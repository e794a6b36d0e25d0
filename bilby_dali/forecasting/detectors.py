"""The detectors of a forecast: their geometry, and their noise summed over any frequency cells."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bilby
import numpy as np
from bilby.gw.detector import Interferometer, TriangularInterferometer

from ..core.arrays import Array
from ..core.options import as_number
from ..data.spectra import Spectrum, read_spectrum
from ..data.text import read_text

_FINE_POINTS = 6000  # Steps of 0.1% from 5 to 2048 Hz, besides the curve's own frequencies.


@dataclass(frozen=True, eq=False)
class Detector:
    """One interferometer with no data. It stands in for bilby's wherever only geometry is read.

    Attributes
    ----------
    name : str
    vertex : ndarray, shape (3,)
        In m, from the Earth's centre.
    detector_tensor : ndarray, shape (3, 3)
    frequencies : ndarray
        In Hz, from one end of the band to the other.
    power_above : ndarray
        The integral of ``4 f^(-7/3) / PSD`` from each frequency to the top of the band.
    """

    name: str
    vertex: Array
    detector_tensor: Array
    frequencies: Array
    power_above: Array

    @property
    def geometry(self) -> "Detector":
        """Where bilby keeps the tensor."""
        return self

    def weights(self, edges: Array, centres: Array) -> Array:
        """``4 df / PSD`` for cells between `edges`. A line in the PSD counts for its true width."""
        return -np.diff(np.interp(edges, self.frequencies, self.power_above)) * centres ** (7 / 3)


def load_detectors(
    detectors: Any,
    psd: Mapping[str, str | os.PathLike[str]],
    asd: Mapping[str, str | os.PathLike[str]],
    minimum_frequency: float | None,
    maximum_frequency: float | None,
) -> tuple[Detector, ...]:
    """Detectors from bilby's names, its .interferometer files or its objects. See `forecast`."""
    for name, value in (("minimum_frequency", minimum_frequency), ("maximum_frequency", maximum_frequency)):
        if value is not None:
            as_number(name, value, 0, above=True)
    curves = {name: (source, "psd") for name, source in psd.items()}
    if both := curves.keys() & asd.keys():
        raise ValueError(f"{', '.join(both)} has both a PSD and an ASD. Give one.")
    curves |= {name: (source, "asd") for name, source in asd.items()}
    loaded = []
    used = set()
    for site, ifo in _interferometers(detectors):
        key = ifo.name if ifo.name in curves else site
        used.add(key)
        if key in curves:
            # One detector's curve often stands in for another that is yet to be built.
            spectrum = read_spectrum(curves[key][0], key, curves[key][1], any_detector=True)
        else:
            spectrum = _own_spectrum(ifo)
        # Without a request, the band is what both the detector and its noise curve cover.
        low = minimum_frequency or max(ifo.strain_data._minimum_frequency, spectrum.frequencies[0])
        high = maximum_frequency or min(ifo.strain_data._maximum_frequency, spectrum.frequencies[-1])
        low = max(low, spectrum.frequencies[0])
        high = min(high, spectrum.frequencies[-1])
        if not 0 < low < high:
            raise ValueError(f"The band of {ifo.name}, {low:g} to {high:g} Hz, is empty or starts at zero.")
        spectrum.check_band(ifo.name, low, high)
        loaded.append(_detector(ifo, spectrum, low, high))
    names = [detector.name for detector in loaded]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"Give at least one detector, and each only once, not {' '.join(names) or 'none'}.")
    if unused := curves.keys() - used:
        raise ValueError(f"There is a noise curve for {', '.join(unused)}, but no such detector: {names}.")
    lowest = min(detector.frequencies[0] for detector in loaded)
    if minimum_frequency and lowest > 1.01 * minimum_frequency:
        raise ValueError(
            f"No noise curve reaches {minimum_frequency:g} Hz. The lowest starts at {lowest:g} Hz."
        )
    return tuple(loaded)


def _interferometers(detectors: Any) -> Iterator[tuple[str, Interferometer]]:
    """Each interferometer, with the name of its site: a triangle has three."""
    if isinstance(detectors, str | os.PathLike):
        detectors = _load(detectors)
    if isinstance(detectors, Interferometer):
        yield detectors.name, detectors
    elif isinstance(detectors, TriangularInterferometer):
        yield from ((detectors.name, ifo) for ifo in detectors)
    elif isinstance(detectors, Iterable):
        for detector in detectors:
            yield from _interferometers(detector)
    else:
        raise ValueError(f"A detector must be a name, a file or a bilby Interferometer, not {detectors!r}.")


def _load(name: str | os.PathLike[str]) -> Interferometer | TriangularInterferometer:
    folder = Path(bilby.gw.detector.__file__).parent / "detectors"
    known = {path.stem: path for path in sorted(folder.glob("*.interferometer"))}
    path = known.get(str(name).upper(), Path(name))
    if not path.is_file():
        raise ValueError(f"{name} is neither a .interferometer file nor one of {', '.join(known)}.")
    lines = [line.strip() for line in read_text(path).split("\n")]
    try:
        # bilby takes only a file, and only one in the locale's encoding with no stray space.
        with tempfile.TemporaryDirectory() as scratch:
            tidy = Path(scratch) / path.name
            tidy.write_text("".join(f"{line}\n" for line in lines), errors="replace")
            return bilby.gw.detector.load_interferometer(tidy)
    except (SyntaxError, NameError, TypeError, AttributeError, KeyError) as error:
        raise ValueError(f"{path} is not in the format of bilby's .interferometer files: {error}") from None


def _own_spectrum(ifo: Interferometer) -> Spectrum:
    density = ifo.power_spectral_density
    if density is None or density.psd_array is None:
        raise ValueError(f"{ifo.name} has no power_spectral_density. Set it, or give a PSD file.")
    return Spectrum(np.asarray(density.frequency_array), np.asarray(density.psd_array), "its own")


def _detector(ifo: Interferometer, spectrum: Spectrum, low: float, high: float) -> Detector:
    notches = [(notch.minimum_frequency, notch.maximum_frequency) for notch in ifo.strain_data.notch_list]
    edges = np.union1d(np.geomspace(low, high, _FINE_POINTS), np.append(spectrum.frequencies, notches))
    edges = edges[(edges >= low) & (edges <= high)]
    centres = (edges[1:] + edges[:-1]) / 2
    power = 4 * np.diff(edges) * centres ** (-7 / 3) / np.interp(centres, spectrum.frequencies, spectrum.psd)
    for start, end in notches:
        power[(centres > start) & (centres < end)] = 0
    above = np.append(np.cumsum(power[::-1])[::-1], 0.0)
    return Detector(ifo.name, np.array(ifo.vertex), np.array(ifo.geometry.detector_tensor), edges, above)
