"""Maps of a grid."""
