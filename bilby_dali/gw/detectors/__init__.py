"""The detectors: their data, their response to a signal, and their calibration.

`observation` holds strain and noise weights as arrays. `network` and `response` give antenna patterns and
delays for many directions at once. `relative_binning` turns a sum over all the data's frequencies into one
over a coarse grid (Zackay, Dai and Venumadhav, arXiv:1806.08792).
"""
