"""`tcl_cosim:GridSimulator`."""
