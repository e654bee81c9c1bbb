"""Demand for new styles: lost sales, features, the fitted models and their backtest."""
