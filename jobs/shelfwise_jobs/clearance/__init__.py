"""The clearance job."""
