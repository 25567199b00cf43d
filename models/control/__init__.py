"""The parts of a control cycle: its steps, the commitment, operators' orders, what the future is worth, the band."""
