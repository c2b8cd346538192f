"""The methods that find a solution, or a proof that there is none."""
