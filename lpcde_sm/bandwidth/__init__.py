"""The bandwidth selectors, their floors, and the default grid."""
