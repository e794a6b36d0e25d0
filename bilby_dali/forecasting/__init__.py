"""Forecasts for one source or a catalogue, locally or on Dask."""
