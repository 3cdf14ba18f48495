"""The best of the simple release rules that a plant would use."""
