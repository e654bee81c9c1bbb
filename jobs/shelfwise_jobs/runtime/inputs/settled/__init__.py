"""A history's settled rows: those over five weeks old, which a daily `--stage optimize` need not check again.

A run that reads a large history whole keeps its settled rows in the warehouse, validated and screened, with what it
summed from them and a fingerprint of each day's source rows. A later optimise run fingerprints the source again. If
the settled days are as they were, it reads only the later ones. If not, it says so and reads everything.
"""
