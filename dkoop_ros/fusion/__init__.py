"""From observations to tracks and one static layer."""
