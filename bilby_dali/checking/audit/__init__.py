"""Holds a run to the user's own priors, and looks where it drew no samples.

The check of `correction` compares ln L at the samples, so it cannot see a wrong prior or a region that is
never drawn. The audit can. It reads the priors through bilby alone, and imports none of the samplers' code.
"""
