"""Compiled code. Nothing here checks its arguments or decides success."""
