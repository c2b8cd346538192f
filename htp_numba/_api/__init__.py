"""The public calls, and the one place where their input is converted."""
