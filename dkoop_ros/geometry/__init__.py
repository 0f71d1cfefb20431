"""Octagons, transforms, frames and the grid."""
