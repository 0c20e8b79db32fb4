"""`tcl_cosim:Simulator`."""
