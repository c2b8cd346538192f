"""Factorisations, their updates, and rank."""
