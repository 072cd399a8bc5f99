"""The C that every controller shares, its Python binding, and the real-time loop."""
