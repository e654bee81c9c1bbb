"""Table contracts, how quirks in the data are treated, and the tables that every job writes."""
