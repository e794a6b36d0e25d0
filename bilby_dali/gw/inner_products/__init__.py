"""Each detector's (d|h) and (h|h) at posterior samples, and bilby's marginalised likelihoods from them.

The check and the derived parameters both need these. They come from a form, from the model's waveform at a
few frequencies (relative binning: Zackay, Dai and Venumadhav, arXiv:1806.08792), or from full waveforms.
"""
