"""The assortment job."""
