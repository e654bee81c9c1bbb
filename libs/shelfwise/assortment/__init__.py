"""What each store carries, and how much (Farias, Jagabathula and Shah)."""
