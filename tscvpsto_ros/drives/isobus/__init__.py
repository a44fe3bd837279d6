"""The ISO 11783 protocol: valve frames and the address claim."""
