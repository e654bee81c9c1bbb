"""Prices for the styles of one event and subclass: rules, ladders, the exact search and its checks."""
