"""What a fitted model says: forecasts, responses, spreads and decompositions."""
