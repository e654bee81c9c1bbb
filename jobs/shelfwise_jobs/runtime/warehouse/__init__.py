"""The Delta tables that runs write: publishing, the ledger, reading them back, export and upkeep."""
