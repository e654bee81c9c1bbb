"""The prices of a product, or of a category's products, in every zone and channel, set together."""
