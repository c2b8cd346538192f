"""Which method runs when, and the loop that runs them."""
