"""A precessing waveform as a sum of harmonics, whose amplitudes are closed forms of the viewing angles.

Phenomenological precessing models "twist up" an aligned-spin waveform: they rotate its modes from the
co-precessing frame, which follows the orbital plane, into that of the total angular momentum J. Each mode
then splits into 2 l + 1 harmonics that depend on the intrinsic parameters alone (Fairhurst et al. 2020,
arXiv:1908.05707).

`intrinsic` splits the parameters, `rotations` gives the amplitudes, and `untwist` recovers the harmonics from
a model's polarisations.
"""
