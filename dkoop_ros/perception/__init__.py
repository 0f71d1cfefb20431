"""From what a sensor gives to blobs, walls and seen ground."""
