"""What each zone buys in each channel, at any prices."""
