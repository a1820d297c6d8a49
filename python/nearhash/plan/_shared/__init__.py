"""What the plans of all methods have in common."""
