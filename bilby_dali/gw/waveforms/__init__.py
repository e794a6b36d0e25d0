"""Every call of a waveform model, behind the `protocol.WaveformModel`.

A model gives *harmonics*: functions of frequency that depend on the intrinsic parameters alone, and whose
sum with known amplitudes is the waveform from any direction (Fairhurst et al. 2020, arXiv:1908.05707). There
is one file for each kind: `aligned_model`, `twisted_model` for precessing Phenom models,
`asymmetric_model` for those with an antisymmetric mode, and `time_domain_model`.

`selection` tries the last three against the user's generator, and takes the first that matches.
`training_set` holds aligned-spin waveforms in bulk, for the search and for the natural form's fits. It makes
an `aligned_model` unless it is given a time-domain one, whose `origin_jitter` the fits leave out.
"""
