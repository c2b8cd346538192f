"""The steps of the search, which know only the set that they work on."""
