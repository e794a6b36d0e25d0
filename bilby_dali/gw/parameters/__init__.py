"""The parameters of a compact binary: their names, ranges and conversions, and the cosmology.

A user's priors may name any parameters that bilby's conversion function accepts. `parameter_map` turns those
into the fixed rows that compiled code reads. `names` groups bilby's names, `aliases` translates other codes',
and `quantities` derives one parameter from others.
"""
