"""Messages, their wire form, and the processes that pass them on. Private, except for the messages on taps."""
