"""The wire protocol, simulated plants, firmware and board ports."""
