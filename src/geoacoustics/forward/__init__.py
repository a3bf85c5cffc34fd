"""How sound travels and reflects."""
