"""Users' objects in, and what the core takes out."""
