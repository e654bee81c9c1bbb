"""Whole units for each store, within budgets, range rules and supply."""
