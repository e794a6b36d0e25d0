"""Distances between posteriors, with their tables and plots. Takes any bilby results or sample tables.

`files` and `columns` read other codes' samples into bilby's names and units. `distances` compares one
parameter's marginals, beside what sampling noise alone would give. Start at `compare`.
"""
