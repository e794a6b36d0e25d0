"""Distances between posteriors, with their tables and plots. Takes any bilby results or sample tables."""
