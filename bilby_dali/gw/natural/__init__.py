"""The natural form: a polynomial for the waveform's shape, with every extrinsic parameter exact."""
