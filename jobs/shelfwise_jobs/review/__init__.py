"""Merchants' review of recommendations: the web app, approvals and what-ifs. None of it starts an engine."""
