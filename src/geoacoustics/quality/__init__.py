"""What is wrong with a trace or a shot, and its repair."""
