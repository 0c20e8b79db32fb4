"""`tcl_cosim:Recorder`."""
