"""In-season prices that learn from sales (Bitran and Wadhwa)."""
