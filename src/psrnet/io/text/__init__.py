"""Delimited text of any layout. What only one device writes is in `psrnet.io.devices`."""
