"""From a laser scan to an observation: people, and what has not moved."""
