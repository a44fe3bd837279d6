"""Running a node: its parameters, diagnostics, transport and priority."""
