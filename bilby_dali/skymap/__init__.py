"""Sky maps: a density fitted to posterior samples, its HEALPix file and its picture.

`density` fits a mixture of bent Gaussians (`arcs`), which follow the rings that time delays leave, and
`distance` adds the distance in each direction. `fits` writes the multi-order format of ligo.skymap. Start at
`outputs`.
"""
