"""The `tscvpsto` command."""
