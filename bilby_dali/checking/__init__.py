"""The check against the exact likelihood, the corrections, and the verdict.

A few hundred samples are weighted by the exact over the approximate likelihood. Nearly equal weights make the
result "good". If they are uneven but usable (Vehtari et al., arXiv:1507.02646), all samples are reweighted,
and otherwise tempered SMC moves them to the exact posterior: both give "corrected". Weights cannot see where
there are no samples, so guards also look for missed peaks. Any failure gives "unreliable".

Start at `correction`. `reasons` lists every failure, and `thresholds` every number that decides one.
"""
