"""The depth image, impedance and units under each ping. Start reading at `stage`."""
