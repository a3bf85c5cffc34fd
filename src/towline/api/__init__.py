"""The Python interface behind `towline.__all__`."""
