"""Servers switched in blocks, with hysteresis (Kandi, Aït-Salaht, Castel-Taleb and Hyon)."""
