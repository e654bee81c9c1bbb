"""The impact job."""
