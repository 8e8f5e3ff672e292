"""Files to records. `reader` tells the format, and hands the file to `text` or to one of `formats`."""
