"""A complete search over supports, by branch and bound."""
