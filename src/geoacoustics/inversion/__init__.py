"""From traces to the properties of the ground, and how well those are known."""
