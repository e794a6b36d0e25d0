"""The all-parameter form: a Taylor series of the signal in every free parameter, in chosen coordinates."""
