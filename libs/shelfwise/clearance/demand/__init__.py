"""Clearance demand: seasonality, price response and each article's level, from weekly aggregates."""
