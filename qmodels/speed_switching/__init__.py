"""One server that changes speed at random (Garimella and Rumyantsev)."""
