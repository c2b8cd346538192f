"""The steps of `solve`: each takes a problem and offers a candidate solution."""
