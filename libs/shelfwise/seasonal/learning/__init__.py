"""Learning demand: a prior from a category's past seasons, and each item's posterior from its sales."""
