"""The science, as pure functions on arrays. Private: use `towline`."""
