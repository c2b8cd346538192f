"""One file for each way to store M."""
