"""Find the signal: a matched-filter search of the whole intrinsic prior, with aligned-spin templates.

As in a search pipeline, a bank of templates is placed on a lattice in coordinates in which distance is
mismatch. Each is filtered against the data by relative binning (Zackay, Dai and Venumadhav,
arXiv:1806.08792). The scores say where a build must look, and later whether a posterior has missed a peak.

Start at `scan.search`.
"""
