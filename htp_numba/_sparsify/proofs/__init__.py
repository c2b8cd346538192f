"""Evidence that no point is sparser."""
