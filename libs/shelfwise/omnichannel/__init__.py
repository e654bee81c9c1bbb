"""Store and online prices, set together (Harsha, Subramanian and Ettl)."""
