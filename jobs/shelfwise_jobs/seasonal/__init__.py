"""The seasonal job."""
