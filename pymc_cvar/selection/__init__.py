"""Evidence for ranks, lags and restrictions, and averages over ranks."""
