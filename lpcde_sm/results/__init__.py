"""The results classes, which import from ``lpcde_sm``."""
