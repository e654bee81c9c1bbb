"""From a belief about demand to a price that obeys the rules."""
