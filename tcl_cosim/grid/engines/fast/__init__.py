"""The fast engine. It reads pandapower's private `_ppc`, so each is checked against `runpp`."""
