"""Planning a rest-to-rest motion to a pose."""
