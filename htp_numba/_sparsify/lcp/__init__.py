"""What is particular to an LCP: its stages after the first solution, and its sets for the search."""
