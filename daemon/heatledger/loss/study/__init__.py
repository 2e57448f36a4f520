"""What the Västerås cavern study computes: five methods, a prediction and a linear model."""
