"""The form for precessing spins and for calibration: exact waveforms at few frequencies, and closed forms."""
