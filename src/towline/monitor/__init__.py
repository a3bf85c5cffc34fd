"""The screen in the browser: a server of its own that reads the output folder, and the page that it serves."""
