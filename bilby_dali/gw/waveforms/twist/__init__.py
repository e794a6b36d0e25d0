"""A precessing waveform as harmonics of the viewing angles."""
