"""Limits that many partitions share, such as a markdown budget, met by putting a price on each."""
