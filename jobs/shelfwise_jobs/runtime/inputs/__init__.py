"""From a retailer's files to checked frames: reading, then validation."""
