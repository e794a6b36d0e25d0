"""Many independent jobs, locally or on Dask, with a journal from which a killed run resumes.

`workers` hands out the jobs, and finds the one that crashes its worker, so that it costs no other. `journal`
appends each outcome as it arrives. To share out one analysis instead, see `core.processes`.
"""
