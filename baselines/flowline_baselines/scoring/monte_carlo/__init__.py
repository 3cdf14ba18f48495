"""From episodes to an estimate and its interval."""
