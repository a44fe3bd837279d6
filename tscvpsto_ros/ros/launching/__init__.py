"""Starting the nodes together, with `launch` or without."""
