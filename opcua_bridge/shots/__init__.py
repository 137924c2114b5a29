"""One record for every shot of a moulding cell, made from the plant model."""
