"""From an occupancy grid to an observation: people, walls and vehicles."""
