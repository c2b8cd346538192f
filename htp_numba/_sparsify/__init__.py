"""From a verified solution to a sparser one. Every step is kept only if it verifies too."""
