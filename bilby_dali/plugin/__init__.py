"""Everything that bilby and bilby_pipe touch: the likelihood class, the sampler and the stored expansion.

`likelihood` is a drop-in `GravitationalWaveTransient`. It has `preparation` build or load a form, and then
delegates to that. `sampler` is ``sampler="dali"``, and `results` checks any other sampler's result.
`pipe_job` and `job_cache` adapt both to bilby_pipe.
"""
