"""The stages of the chain: messages in, messages out, no sockets. Private: use `towline`."""
