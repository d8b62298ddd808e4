"""What every layer uses: errors, messages, files, memory, devices and compiling."""
