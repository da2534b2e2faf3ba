"""Many fits: rolling windows, basket screens and backtests."""
