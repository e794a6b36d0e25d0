"""Monomials, derivatives, the Gram form, and DALI for any Gaussian model. Knows no gravitational waves."""
