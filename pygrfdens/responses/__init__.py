"""From a response in the user's units to the unit interval, and back."""
