"""From grids to blobs, walls and tracks; and the frames in which they lie."""
