"""What every part uses: errors, types, checks of arguments, and workers."""
