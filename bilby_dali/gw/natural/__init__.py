"""The natural form, for aligned spins: a polynomial for the waveform's shape, and exact extrinsic parameters.

DALI expands the signal rather than the log likelihood, so the likelihood stays bounded at every order
(Sellentin, Quartin and Amendola 2014, arXiv:1401.6892). Here only the intrinsic parameters are expanded, in
*natural coordinates*: the principal components of the waveform's phase, in which distance is mismatch. The
series is fitted rather than differentiated, on as many *patches* as the posterior needs. A call then makes no
waveform.

Start at `build`. `patch_tree` divides the region, `fit` and `tables` make one patch, `kernel` evaluates it,
and `target` holds the coordinates in which it is sampled. `builder` refits the patches to its `pilot_runs`.
"""
