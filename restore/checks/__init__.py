"""The last look at every restoration: what is measured, and what the user is then warned of."""
