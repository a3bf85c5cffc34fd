"""A job from its start to its close."""
