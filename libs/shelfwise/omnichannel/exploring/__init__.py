"""Price tests in a category: offering them, setting their prices, and ending them."""
