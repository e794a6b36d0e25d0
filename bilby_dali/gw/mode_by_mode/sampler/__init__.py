"""Adaptive importance sampling of the intrinsic parameters, with tempering.

Each round draws intrinsic points from a proposal, weights each by its likelihood marginalised over the
extrinsic parameters, and refits the proposal. Rounds are combined against the mixture of their proposals
(Cornuet et al. 2012, arXiv:0907.1254). The build raises the inverse temperature beta stage by stage
(`tempering`), and sampling goes on at the last one until the effective sample size is reached (`importance`).

`cube` defines the coordinates, `proposals` the densities, `weights` the weights, and `rounds` combines them.
"""
