"""The rig and the signature at each ping, measured from the data. Start reading at `stage`."""
