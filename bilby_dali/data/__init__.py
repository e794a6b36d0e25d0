"""Strain and PSDs from GWOSC or from files, checked and turned into bilby interferometers."""
