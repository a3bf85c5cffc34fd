"""Global searches, which give the local fit its start."""
