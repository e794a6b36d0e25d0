"""The mode-by-mode form, for precessing spins, calibration and slow waveform models.

No polynomial follows these, so each intrinsic point gets the model's own waveform, but only at a few hundred
frequencies (Leslie, Dai and Pratten 2021, arXiv:2109.09872). One value of the likelihood takes four steps:

1. `waveforms.twist.intrinsic.read_points` splits the parameters into intrinsic and extrinsic ones.
2. A `WaveformModel` gives the harmonics of the intrinsic point at the frequency nodes.
3. `relative_binning` divides them by a reference waveform, which leaves them smooth.
4. It adds them up with amplitudes that are closed forms of the extrinsic parameters, applies any calibration,
   and multiplies by summary data to get (d|h) and (h|h).

`form` does that for any sampler. The ``dali`` sampler uses each waveform for hundreds of extrinsic samples
(`extrinsic`), and samples only the intrinsic parameters (`sampler`, or `slow_models` if calls are costly).
`build` finds the posterior's region, and chooses the reference waveform and the nodes.
"""
