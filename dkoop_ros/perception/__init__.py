"""From one sensor's frame to an `Observation`: who is there, what stands, and what was in view."""
