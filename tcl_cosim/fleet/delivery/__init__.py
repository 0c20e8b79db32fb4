"""What lies between a controller and the compressors: delays, occupants, thermostats and caps."""
