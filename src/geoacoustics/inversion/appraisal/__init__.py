"""How well a seabed can be known."""
