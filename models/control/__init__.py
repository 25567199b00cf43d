"""The parts of a control cycle: its steps, the commitment, operators' orders, peak control, the band."""
