"""The numbers that decide a verdict. The reason that each leads to is named in its section's heading.

This module imports nothing, so that every layer of the package may read it.
"""

# The check against the exact likelihood: `inexact`.
#: Distinct samples that are checked. A region that holds 1% of the posterior is then met 19 times in 20.
CHECKED = 300
#: Above this efficiency, no mean can be off by more than sqrt(1 / 0.9 - 1), a third of a sigma.
GOOD_EFFICIENCY = 0.9
#: In ln Z, near the error of nested sampling. A larger offset hints at a larger fault.
GOOD_OFFSET = 0.3
#: Below this efficiency, resampling leaves too many repeats, and a costlier correction takes over.
USABLE_EFFICIENCY = 0.3
#: The limit of Pareto-smoothed importance sampling (Vehtari et al., arXiv:1507.02646).
HEAVY_TAIL = 0.7

# A tail that only the approximation has: `false_tail`. It is so many samples, so many sigmas out, all below
# this log weight. A Gaussian has no three such samples in 5000, and the weight is a twentieth.
TAIL_SAMPLES = 3
TAIL_SIGMAS = 4.0
TAIL_LOG_WEIGHT = -3.0

# Too few samples: `few_samples`, `uneven_weights`.
#: The ends of a 90% interval are then known to 0.13 sigma.
LEAST_EFFECTIVE_SIZE = 250
#: Of a short run, the share that reweighting must leave effective. It is half of `USABLE_EFFICIENCY`.
LEAST_EFFECTIVE_SHARE = 0.15

# The audit: `unreachable`, `wrong_prior`, `wrong_waveforms`, `unbalanced`, `wrong_normalisation`.
#: The share of a set of points that may be out of reach. Unbounded priors are cut by up to a fifth of this.
LARGEST_HOLE = 0.01
#: The mean error in the log prior density, which is about twice the share of the mass that it misplaces.
LARGEST_DENSITY_ERROR = 0.05
#: A waveform can hide a region if its error passes both this fraction and this SNR, which costs 2 in ln L.
#: Smaller errors leave samples there, which the check weighs.
HIDING_WAVEFORM_ERROR = 0.04
HIDING_ERROR_SNR = 2.0
#: Of the waveforms that are compared, those that are kept for the neighbours of a single wrong one.
SECOND_LOOKS = 3
#: Chance passes this in one test of 150,000, and a run makes about fifty.
BALANCE_SIGMAS = 4.5
#: In ln Z, for a rare peak of the likelihood that draws from the prior miss.
NORMALISATION_SLACK = 0.1

# `correction_too_far`.
#: Each stage halves the effective size, so ten could leave one ancestor of a thousand particles.
MOST_CORRECTION_STAGES = 10

# Two runs of the sampler: `runs_disagree`.
#: In any marginal's distribution function. Chance parts two sets of 1200 samples so far once in a thousand.
RUNS_MARGINAL_GAP = 0.08
#: In ln Z. Half the posterior, if lost, is 0.69.
RUNS_EVIDENCE_GAP = 0.4

# Another sampler's result against ours: `not_converged`, `lost_mode`, `too_few_to_judge`, `wrong_evidence`.
#: For each test, over all parameters.
FALSE_ALARM = 1e-3
#: A smaller peak barely moves the ends of a 90% interval, and is never reported.
LEAST_LOST_SHARE = 0.02
#: A peak of 5% moves those ends without limit, so the samples must be able to show one of this share.
PROMISED_SHARE = 0.04
#: Nested sampling's quoted errors run low, so three would raise false alarms.
EVIDENCE_SIGMAS = 4.0
#: In ln Z, for the error in the normalisation of constrained priors.
EVIDENCE_SLACK = 0.1

# The natural form: `beyond_expansion`, `rival_template`.
#: A sound build leaves no sample outside its patches, and this share is too few to move a 90% interval.
STRAY_SHARE = 0.01
#: How near the peak, in ln L, a template must come. A peak as wide as the posterior then holds 2% of it.
SECONDARY_PEAK_DEPTH = 4.0
#: How far beyond its patch such a template must lie, in patch radii. The signal has faded by 6% there.
WELL_OUTSIDE = 0.25

# The mode-by-mode form: `lost_peak`, `lost_mirror`, `modes_fail`.
#: In ln L. In 15 dimensions the best of a few thousand samples is about 2 below the peak, and the median 7.
LOST_PEAK_GAP = 8.0
#: The predicted share of the other order of the bodies. It takes several heavy images of a hundred.
LOST_MIRROR_SHARE = 0.08
#: Of a slow model's calls, those that may fail where bilby's does not. So few cannot move a 90% interval.
LARGEST_HOLE_SHARE = 0.005

# The all-parameter form: `missed_mode`. A point belongs to a missed peak if the series is too low there by
# the first, a factor of 20, and the exact ln L is within the second of the samples', where a peak of equal
# volume holds 0.25%. The third is the share of the tried points that must do so.
SERIES_SHORTFALL = 3.0
MISSED_PEAK_DEPTH = 6.0
MISSED_PEAK_QUORUM = 0.2

# The residual of the best waveform: `excess_power`, `gated_signal`, `psd_too_low`.
#: The SNR at which a tile holds excess power. Gaussian noise reaches 5.5 in a million tiles, and 6.5 with a
#: rough PSD. A lower limit would fail real noise for blemishes that published analyses leave in.
EXCESS_SNR = 8.0
#: No model fits a loud signal perfectly, so this share of its SNR is allowed in one tile. Only the other
#: detectors' SNR counts, since a waveform that has taken a glitch for the signal is loud in one alone.
#: Data without noise are a simulation, whose model is often a different one on purpose.
MODEL_ERROR = 0.1
MODEL_ERROR_WITHOUT_NOISE = 0.4
NO_NOISE = 0.1  # of the PSD
#: In standard deviations. It is less than one by the error of a scatter that is taken from a dozen samples.
TOLERATED_SHIFT = 0.8
#: Of the noise over the PSD, where the signal is. The posterior is then too narrow by a factor of 1.4.
TOLERATED_LEVEL = 2.0
