"""The planning methods: the paper's two, and `fastest`."""
