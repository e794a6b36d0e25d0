"""Inner products from few frequencies."""
