"""The launch job."""
