"""Random effects: what every fit says of them, and the mixed models of grouped rows."""
