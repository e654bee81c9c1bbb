"""Learning how shoppers choose, from till data."""
