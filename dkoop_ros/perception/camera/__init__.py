"""From pictures or boxes to places on the ground, and from those to a grid."""
