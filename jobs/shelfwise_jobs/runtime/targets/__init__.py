"""Targets that a job's partitions share: reading them, meeting them, and reporting on them."""
