"""The likelihood of a compact binary, in three forms behind the protocol in `form`.

`natural` is a polynomial for aligned spins. `mode_by_mode` serves precession, calibration and slow models, by
relative binning. `taylor` is a series in coordinates that the user chooses. Each is built from a `Setup`, and
`default_form` chooses between the first two. They share `parameters`, `detectors`, `waveforms` and `search`.
"""
