"""Vectorised priors, tempered SMC, the check and correction, and the bilby sampler plug-in."""
