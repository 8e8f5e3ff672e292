"""One module for each device or program, with no more than what the general readers cannot find out."""
