"""Forecasts for one source or a catalogue, locally or on Dask.

The data are the noise-free signal itself. A source gets either the errors of its Fisher matrix (`fisher`) or
its whole posterior from the same likelihood, sampler and check as a real event (`posterior`). Start at `run`,
and then `source`.
"""
