"""The inner products (d|h) and (h|h) from a waveform at a few hundred frequencies: relative binning.

A waveform oscillates quickly in frequency, but its ratio to a similar *reference waveform* is smooth. So the
ratio is computed at a few *nodes* and interpolated, and the data are multiplied by the reference once, into
*summary data* (Zackay, Dai and Venumadhav, arXiv:1806.08792). Dividing by the reference is also called
heterodyning. With precession and higher modes only the ratio of each harmonic is smooth, so each is treated
apart (Leslie, Dai and Pratten 2021, arXiv:2109.09872).

Start at `products.RelativeBinning`. `resolution` and `nodes` choose the frequencies, `summary_data` prepares
the data, and `kernel` holds the compiled loops.
"""
