"""What to build and what to sign: decisions taken once, then operated on weighted days in many scenarios."""
