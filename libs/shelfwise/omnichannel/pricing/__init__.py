"""The prices of one product in every zone and channel, set together."""
