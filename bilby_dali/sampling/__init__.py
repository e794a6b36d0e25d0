"""Draw from any posterior: tempered sequential Monte Carlo, and the parts that samplers share.

A population is moved from a fit to rough samples to the posterior, by raising an inverse temperature beta,
resampling, and Metropolis moves (Del Moral, Doucet and Jasra 2006, arXiv:cond-mat/0212648). The run is
repeated until two agree. Nothing here knows gravitational waves.

Start at `problem`, which is what a likelihood offers the sampler, and then `repeated_runs` and `smc`.
`priors` evaluates bilby's priors on arrays. `mixture` is the one Student-t mixture: `clustering` fits it to
equally weighted points, `weighted_fits` to weighted ones, and `cube_proposal` puts it on the unit cube.
"""
