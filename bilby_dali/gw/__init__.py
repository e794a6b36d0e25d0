"""Detector response, harmonics, the peak search, the two forms of DALI, and the likelihood class."""
