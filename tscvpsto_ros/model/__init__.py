"""How the crane and its load answer a command: valves, oil, steel and the swinging body."""
