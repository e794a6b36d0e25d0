"""Marginalise the likelihood over the extrinsic parameters, for one intrinsic point at a time.

Sky position, time, distance, phase, polarisation, inclination and phi_jl change a waveform only through
closed forms. So one waveform serves hundreds of extrinsic samples, and importance sampling over them gives an
unbiased estimate of the marginal likelihood (as in Roulet et al. 2024, arXiv:2404.02435).

Start at `marginalisation`. `priors` defines the coordinates, `proposal` draws in them, and
`phase_and_distance` draws the last two parameters near their best fits.
"""
