"""A saved partition, valued or optimised again with other decisions or rules."""
